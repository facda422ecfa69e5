"""`rx --transmit`: one radio that hears itself."""

import signal

import numpy as np
import pytest

from tests.support.command import records, run, start, wait_until
from tests.support.soapy import device_args, read_events, was_silenced_and_closed

pytestmark = pytest.mark.usefixtures("soapy_driver")
TRANSMIT = ("rx", "--no-gui", "--transmit", "--sample-rate", "1M")


def device(events, **more):
    return ("--device", device_args(log=events, buffer_ms=1000, noise_dbfs=-60, **more))


@pytest.mark.parametrize(
    ("mode", "flags", "gain_db"), [("b210", (), 0), ("limesdr", ("--tx-gain", "-6dB"), -6)]
)
def test_the_injected_cfo_is_measured_at_the_lowest_or_given_gain(tmp_path, mode, flags, gain_db):
    events, log = tmp_path / "events.jsonl", tmp_path / "log.jsonl"
    radio = ("--profile", mode, *device(events, mode=mode, gain_db=-6), *flags)
    printed = run(*TRANSMIT, *radio, "--inject-cfo", "-12.5k", "--frames", 12, "--log", log)
    assert printed.index("attenuator") < printed.index("ON AIR")
    whole = [line for line in records(log) if not line["damaged"]]
    assert len(whole) >= 10
    np.testing.assert_allclose([line["cfo_hz"] for line in whole], -12_500, atol=0.2)
    assert {burst["gain_db"] for burst in read_events(events, "burst")} == {gain_db}
    assert was_silenced_and_closed(events)


def test_a_signal_silences_it(tmp_path):
    events = tmp_path / "events.jsonl"
    process = start(*TRANSMIT, *device(events))
    wait_until(lambda: read_events(events, "burst"))
    process.send_signal(signal.SIGTERM)
    process.communicate(timeout=30)
    assert process.returncode == 0
    assert was_silenced_and_closed(events)


@pytest.mark.parametrize("fault", ["quiet_at", "tx_unplug_at"])
def test_a_fault_on_either_side_ends_both(tmp_path, fault):
    events = tmp_path / "events.jsonl"
    assert "Error: " in run(*TRANSMIT, *device(events, **{fault: 200_000}), status=1)
    assert read_events(events)[-1]["event"] == "close"
    assert fault != "quiet_at" or was_silenced_and_closed(events)


def test_a_refused_run_sends_nothing(tmp_path):
    events = tmp_path / "events.jsonl"
    run(*TRANSMIT, *device(events), "--log", tmp_path / "absent/log.csv", status=2)
    assert "at once" in run(*TRANSMIT, *device(events, duplex="half"), status=2)
    assert not read_events(events, "burst")


def test_with_no_radio_the_offset_goes_through_the_simulated_link(call):
    flags = "--profile sim-cable --sim cfo_hz=1k,snr_db=60 --inject-cfo 2k --frames 3"
    printed = call(f"rx --no-gui --transmit {flags}")
    assert "nothing goes on air" in printed
    assert "+3,000.0" in printed

"""References and lock sensors, as UHD has them."""

import time

import pytest

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.radio.soapy import clocks
from mimo_cfo.radio.soapy import radio as radio_module
from tests.support.command import wait_until
from tests.support.soapy import read_events

EXTERNAL = 'clock_source = "external"'


@pytest.fixture
def short_waits(monkeypatch):
    monkeypatch.setattr(clocks, "REFERENCE_WAIT_S", 0.05)
    monkeypatch.setattr(clocks, "LO_WAIT_S", 0.05)
    monkeypatch.setattr(radio_module, "LOCK_CHECK_PERIOD_S", 0.02)


def test_the_reference_locks_before_tuning_and_the_lo_before_use(open_radio, write_profile, log):
    radio = open_radio(profile=write_profile(EXTERNAL), ref_lock_s=0.1, lo_lock_s=0.1)
    chosen_s = read_events(log, "clock_source")[0]["monotonic_s"]
    assert read_events(log, "frequency_rx")[0]["monotonic_s"] >= chosen_s + 0.099
    radio.set_tuning(Tuning(1e9))
    assert time.monotonic() >= read_events(log, "frequency_rx")[-1]["monotonic_s"] + 0.099
    assert radio.warnings == radio.unlocked == ()


def test_a_b210_on_its_own_clock_is_not_called_unlocked(open_radio):
    radio = open_radio("b210")
    assert radio.driver.device.readSensor("ref_locked") == "false"
    assert radio.warnings == ()


def test_a_reference_that_never_locks_is_named(open_radio, write_profile, short_waits):
    radio = open_radio(profile=write_profile(EXTERNAL), ref_locked="false")
    assert radio.warnings == radio.unlocked
    assert "not locked to its external reference" in radio.unlocked[0]


def test_a_reference_that_is_unplugged_while_running_is_named(
    open_radio, write_profile, short_waits, tmp_path
):
    radio = open_radio(profile=write_profile(EXTERNAL), ref_lost_while=tmp_path / "unplugged")
    source = radio.source()
    assert source.info.warnings == ()
    (tmp_path / "unplugged").touch()
    wait_until(lambda: source.info.warnings, 30)
    (tmp_path / "unplugged").unlink()
    wait_until(lambda: not radio.unlocked, 30)
    (warning,) = source.info.warnings
    assert "not locked to its external reference" in warning


def test_an_lo_that_does_not_lock_after_a_retune_is_named(open_radio, short_waits):
    radio = open_radio(n_tx=2, lo_locks_to=3e9)
    source = radio.source()
    radio.set_tuning(Tuning(5e9))
    assert [warning[:32] for warning in source.info.warnings] == [
        "The RX LO is not locked at 5 GHz",
        "The TX LO is not locked at 5 GHz",
    ]
    radio.set_tuning(Tuning(1e9))
    assert radio.unlocked == ()


@pytest.mark.parametrize(
    ("text", "arguments", "words"),
    [
        (EXTERNAL, {"sensors": ""}, "cannot tell whether the radio has locked"),
        ("reference_clock_hz = 10e6", {"reads_reference": 0}, "may have ignored it"),
        ('reference_clock_hz = 10e6\nclock_source = "internal"', {}, "has no effect"),
        (
            'clock_source = "gpsdo"',
            {"mode": "x310", "sensors": "ref_locked:gps_locked", "gps_locked": "false"},
            "no GPS lock",
        ),
    ],
)
def test_a_reference_in_doubt_is_warned_of(open_radio, write_profile, text, arguments, words):
    (warning,) = open_radio(profile=write_profile(text), **arguments).warnings
    assert words in warning


def test_a_reference_frequency_alone_chooses_the_external_input(open_radio, write_profile, log):
    radio = open_radio(profile=write_profile("reference_clock_hz = 10e6"), mode="x310")
    assert [event["text"] for event in read_events(log, "clock_source")] == ["external"]
    assert radio.warnings == ()


@pytest.mark.parametrize(("mode", "words"), [("b210", "takes 10 MHz"), ("pluto", "Remove it")])
def test_a_reference_frequency_that_the_driver_would_ignore_is_refused(
    open_radio, write_profile, mode, words
):
    with pytest.raises(InputError, match=f"reference_clock_hz of 30.72 MHz.*{words}"):
        open_radio(profile=write_profile("reference_clock_hz = 30.72e6"), mode=mode, n_rx=1)

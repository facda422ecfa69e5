"""The real SoapyUHD and UHD over a B210 board, judged by what its registers hold."""

import json
import signal

import numpy as np
import pytest

from mimo_cfo import make_frame
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.command import records, wait_until
from tests.support.stand_ins import StandIn

B210 = ["--profile", "b210", "--sample-rate", "1M"]
DUPLEX = ["rx", "--no-gui", "--transmit", "--tx-gain", 35]
FILES = {"summary": "json", "log": "jsonl", "phase": "csv", "record": "sigmf-meta"}


def ends_silent(radio):
    closes = radio.events("close")
    return closes and all((e["gain_db"], e["sending"]) == (0, 0) for e in closes)


def start_together(events):
    """Whether each start was of both channels, at one tick of the master clock."""
    ticks = [[e["tick"] for e in events if e["channel"] == channel] for channel in (0, 1)]
    return ticks[0] and ticks[0] == ticks[1]


def test_the_cable_test_passes(tmp_path):
    radio = StandIn("b210", tmp_path)
    assert "\nPASS" in radio.run("loopback", *B210)
    assert ends_silent(radio)


@pytest.mark.parametrize(("model", "n"), [("B210", 2), ("B200", 1), ("B205mini", 1)])
def test_an_injected_offset_is_read_with_no_bit_errors(tmp_path, model, n):
    radio, log = StandIn("b210", tmp_path, model=model), tmp_path / "log.jsonl"
    flags = ["--profile", model.lower(), "--sample-rate", "1M", "--frequency", "915M", "--n-tx", n]
    radio.run(*DUPLEX, *flags, "--inject-cfo", 1234, "--frames", 20, "--log", log)
    lines = [line for line in records(log) if line["ber"] is not None]
    assert lines and {line["ber"] for line in lines} == {0}
    np.testing.assert_allclose([line["cfo_hz"] for line in lines], 1234, atol=0.1)
    bursts = radio.events("timed_burst" if n == 2 else "untimed_burst")
    for starts in (radio.events("rx_start"), bursts):
        assert len(starts) == n and (n == 1 or start_together(starts))
        for event in starts:
            assert (event["rate_hz"], event["gain_db"]) == (pytest.approx(1e6, abs=0.1), 35)
            assert event["hz"] == pytest.approx(915e6, abs=0.1)
    assert ends_silent(radio)


def test_tx_and_rx_run_on_two_boards_within_linux_s_usb_memory(tmp_path, edited):
    make_frame(Waveform(n_tx=1))[0].tofile(tmp_path / "air.cf32")
    shared = {"usb_memory": tmp_path / "usb", "play": tmp_path / "air.cf32"}
    sender = StandIn("b210", tmp_path, log=tmp_path / "tx.jsonl", serial="31A0001", **shared)
    receiver = StandIn("b210", tmp_path, serial="31A0002", **shared)
    # These take as much USB memory as 20 MS/s would, which the stand-in is too slow for.
    deep = edited("b210", rx="buffer_s = 2", tx="buffer_s = 2")
    flags = ["--profile", deep, "--sample-rate", "1M"]
    process = sender.start("tx", *flags, "--device", "serial=31A0001")
    try:
        wait_until(lambda: sender.events("timed_burst") or process.poll() is not None)
        printed = receiver.run("rx", "--no-gui", *flags, "--n-tx", 1, "--frames", 5)
        assert "5 found" in printed and process.poll() is None
    finally:
        process.send_signal(signal.SIGINT)
    assert (process.communicate(timeout=60)[0][:4], process.returncode) == ("Sent", 0)
    assert [event["gain_db"] for event in sender.events("close")] == [0, 0]


def test_usb_memory_that_is_used_up_is_named(tmp_path):
    (tmp_path / "usb").write_bytes((14 << 20).to_bytes(8, "little"))
    radio = StandIn("b210", tmp_path, usb_memory=tmp_path / "usb")
    process = radio.start("rx", "--no-gui", *B210, "--duration", 1)
    assert "usbfs_memory_mb" in process.communicate(timeout=60)[1]
    assert process.returncode in (1, 2)  # Now and then, a thread of UHD's crashes in giving up.


@pytest.mark.parametrize("face", ["terminal", "window"])
def test_an_unplugged_board_ends_rx_with_every_file_whole(tmp_path, face):
    radio = StandIn("b210", tmp_path, unplug_s=2)
    files = {name: tmp_path / f"x.{kind}" for name, kind in FILES.items()}
    flags = [word for name, path in files.items() for word in (f"--{name}", path)]
    if face == "window":
        flags += ["--screenshot", tmp_path / "x.png"]
    printed = radio.run(*DUPLEX, *B210, *flags, status=1)
    assert (
        "cable and power" in " ".join(printed.split())
        and "Cannot be sure that b210 (serial 31A2B3C)" in printed
    )
    assert "terminate called" not in printed
    summary, lines = json.loads(files["summary"].read_text()), records(files["log"])
    assert summary["frames"] == len(lines) > 10
    assert files["phase"].stat().st_size and json.loads(files["record"].read_text())["captures"]
    assert face != "window" or (tmp_path / "x.png").stat().st_size


@pytest.mark.parametrize("command", ["tx", "loopback"])
def test_an_unplugged_board_ends_a_command_that_sends(tmp_path, command):
    printed = StandIn("b210", tmp_path, unplug_s=1).run(command, *B210, status=1)
    assert "cable and power" in " ".join(printed.split())
    assert command != "tx" or "Cannot be sure" in printed  # The cable test begins at no gain.


def test_a_watch_sends_again_once_its_board_is_plugged_in_again(tmp_path):
    radio, events = (
        StandIn("b210", tmp_path, unplugged_while=tmp_path / "out"),
        tmp_path / "e.jsonl",
    )

    def heard(name):
        return events.exists() and [line["event"] for line in records(events)].count(name)

    process = radio.start(*DUPLEX, *B210, "--reconnect", "--events", events)
    try:
        wait_until(lambda: heard("locked"), 90)
        (tmp_path / "out").touch()
        wait_until(lambda: heard("radio_lost"), 60)
        (tmp_path / "out").unlink()
        wait_until(lambda: heard("locked") == 2, 90)
    finally:
        process.terminate()
        printed = "".join(process.communicate(timeout=30))
    assert (process.returncode, heard("reconnected"), heard("ended")) == (0, 1, 1), printed


def test_a_board_that_is_plugged_in_again_opens_in_the_same_process(tmp_path):
    radio = StandIn("b210", tmp_path, unplugged_while=tmp_path / "out")
    code = f"""
        from pathlib import Path
        from mimo_cfo.common.errors import RadioLostError
        from mimo_cfo.radio.soapy import api
        api.QUIET_LIMIT_S, api.RADIO_CLOSE_S, result = 0.5, 60, []
        for _ in range(2):
            while not radio.source().read().samples.size:
                pass
            Path({str(tmp_path / "out")!r}).touch()
            try:
                while True:
                    radio.source().read()
            except RadioLostError:
                radio.close()
            Path({str(tmp_path / "out")!r}).unlink()
            time.sleep(1)  # SoapySDR keeps a search's answer so long.
            radio = Radio(radio.profile, n_rx=2, n_tx=0)
            result.append(radio.conditions.serial)
    """
    assert radio.radio(code, slow_profile(tmp_path), n_rx=2) == ["31A2B3C"] * 2


def slow_profile(folder, lines=""):
    path = folder / "slow.toml"
    path.write_text(f'sample_rate_hz = 1e6\ndevice.driver = "uhd"\n{lines}')
    return path


def test_one_underflow_counts_once_and_the_channels_start_together_again(tmp_path):
    radio = StandIn("b210", tmp_path, stall_s=0.2)
    assert "reported 1 underflows" in radio.run("tx", *B210, "--duration", 1)
    assert len(radio.events("underflow")) >= 2
    assert len(radio.events("timed_burst")) == 4 and start_together(radio.events("timed_burst"))


def test_two_late_starts_leave_a_third_try_and_late_bursts_never_go_untimed(tmp_path):
    radio = StandIn("b210", tmp_path, late_starts=2, late_bursts=4)
    assert "60 found" in radio.run(*DUPLEX, *B210, "--frames", 60)
    assert len(radio.events("late_start")) == 4 and start_together(radio.events("rx_start"))
    in_time = radio.events("timed_burst")
    assert start_together(in_time)
    # The board drops only the first packets of a late burst, and sends on until it is ended.
    assert all(event["tick"] < in_time[0]["tick"] for event in radio.events("untimed_burst"))


def test_the_filter_and_carrier_survive_the_clock_of_two_channels_and_a_retune(tmp_path):
    radio = StandIn("b210", tmp_path)
    code = """
        radio.source().read()
        radio.set_tuning(Tuning(5.8e9, 10))
        radio.set_rx_gain(50)
        while not radio.source().read().after_gap:
            pass
    """
    radio.radio(code, slow_profile(tmp_path, "rx.lo_offset_hz = 4e6"), n_rx=2)
    for event in radio.events("rx_start"):
        assert event["rx_filter_hz"] == pytest.approx(1e6 + 2 * 4e6, rel=0.01)
    stops = [(event["hz"], event["gain_db"]) for event in radio.events("rx_stop")]
    assert stops == [(pytest.approx(5.8e9 + 58e3, abs=0.1), 50)] * 2


@pytest.mark.parametrize(
    ("switches", "lines", "flags", "words"),
    [
        ({"no_access": 1}, "", [], "udev rule"),
        ({}, "rx.lo_offset_hz = 12e6", ["--sample-rate", "10M"], "shift back by"),
        ({}, 'device.tx_subdev = "A:A"', ["--transmit", "--n-tx", 1], "as many TX as RX"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(tmp_path, switches, lines, flags, words):
    radio = StandIn("b210", tmp_path, **switches)
    profile = slow_profile(tmp_path, f'device.type = "b200"\n{lines}')
    assert words in radio.run("rx", "--no-gui", "--profile", profile, *flags, status=2)
    assert not radio.events("rx_start")

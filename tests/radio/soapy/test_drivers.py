"""Habits of the drivers and radios that have no stand-in, as imitated."""

import numpy as np
import pytest

from mimo_cfo.common.errors import InputError, RadioLostError
from mimo_cfo.hw_profiles.loader import resolve_profile
from mimo_cfo.radio.soapy.api import Code
from mimo_cfo.radio.soapy.drivers import driver_class
from mimo_cfo.radio.soapy.drivers.uhd import Uhd
from mimo_cfo.radio.soapy.radio import Radio
from tests.support.soapy import read_events

TONE = np.full((2, 5000), 0.1, np.complex64)


def test_an_n310_is_truly_at_its_frequency_and_gains_after_both_bandwidths(
    open_radio, write_profile, log
):
    sides = "[rx]\nbandwidth_hz = 20e6\ngain_db = 40\n[tx]\nbandwidth_hz = 25e6\ngain_db = 25"
    radio = open_radio(
        profile=write_profile(f"sample_rate_hz = 25e6\n{sides}"), mode="n310", n_tx=2
    )
    radio.sink().write(TONE)
    radio.source().start()
    (tx,), (rx,) = read_events(log, "burst"), read_events(log, "activate_rx")
    assert (tx["hz"], tx["gain_db"], rx["hz"], rx["gain_db"]) == (2.45e9, 25, 2.45e9, 40)


def test_an_n310_is_not_started_again_for_a_bandwidth_that_nobody_asked_for(open_radio, log):
    open_radio("n310", n_tx=2)
    assert not read_events(log, "bandwidth_rx") + read_events(log, "bandwidth_tx")


@pytest.mark.parametrize(
    ("mode", "text", "words"),
    [
        ("xtrx", 'rx.antenna = "RX"', "chooses its ports by the frequency"),
        ("limesuiteng", "rx.lo_offset_hz = 1e6", "ignores lo_offset_hz"),
        ("x310", 'rx.antenna = "TX/RX"', "cannot receive on TX/RX while it transmits"),
        ("pluto", "tx.lo_offset_hz = 1e6", "cannot use tx.lo_offset_hz"),
    ],
)
def test_a_setting_that_would_go_wrong_unseen_is_refused(
    open_radio, write_profile, mode, text, words
):
    n = 1 if mode == "pluto" else 2
    with pytest.raises(InputError, match=words):
        open_radio(profile=write_profile(text), mode=mode, n_rx=n, n_tx=n)


def test_a_usrp_on_ethernet_gets_a_socket_that_holds_the_time_asked_for(
    open_radio, write_profile, log
):
    open_radio(profile=write_profile("rx.buffer_s = 0.5"), mode="x310")
    assert read_events(log, "setup_rx")[0]["text"] == f"recv_buff_size={20_000_000 * 4 // 2}"


@pytest.mark.parametrize(("rate_hz", "holds_s"), [(250e3, 0.1), (5e6, 0.1), (20e6, 0.039)])
def test_a_b210_s_tx_queue_holds_100_ms_where_usb_memory_allows(rate_hz, holds_s):
    arguments = Uhd.opening_arguments(resolve_profile("b210", None, sample_rate_hz=rate_hz), 2, 2)
    n_rx, n_tx = int(arguments["num_recv_frames"]), int(arguments["num_send_frames"])
    assert n_tx * 2040 / 2 / rate_hz == pytest.approx(holds_s, rel=0.03)
    assert (n_rx + n_tx) * 8192 < 16 * 2**20
    assert "num_recv_frames" not in Uhd.opening_arguments(resolve_profile("x310", None), 2, 2)


@pytest.mark.parametrize(("protocol", "packet_samples"), [("tcp", 2040), ("udp", 178)])
def test_a_remote_b210_s_tx_queue_is_sized_by_the_packet_on_the_network(protocol, packet_samples):
    profile = resolve_profile("b210", "remote=192.0.2.1", sample_rate_hz=500e3)
    tx = profile.tx.model_copy(update={"stream_args": {"remote:prot": protocol}})
    arguments = Uhd.opening_arguments(profile.model_copy(update={"tx": tx}), 0, 2)
    held_s = int(arguments["num_send_frames"]) * packet_samples / 2 / 500e3
    assert held_s == pytest.approx(0.1, rel=0.03)


@pytest.mark.parametrize(
    ("driver", "problem", "words"),
    [
        ("uhd", "Expected FPGA compatibility number 16, but got 14.", "uhd_images_downloader"),
        ("uhd", "Could not find path for image: usrp_b200_fw.hex.", "uhd_images_downloader"),
        ("uhd", "LookupError: KeyError: No devices found.", "plugged in"),
        ("bladerf", "getHardwareTime() -19 - Unknown error code.", "bladeRF-cli -L"),
    ],
)
def test_missing_or_unfit_firmware_is_told_from_a_missing_radio(driver, problem, words):
    assert words in driver_class(driver).opening_advice(problem)


def test_a_buffer_size_that_cannot_be_set_is_warned_of(open_radio, write_profile):
    radio = open_radio(profile=write_profile('rx.buffer_s = "200 ms"'), mode="b210")
    assert radio.warnings == ("This driver's buffers cannot be sized with rx.buffer_s.",)


def test_a_usrp_that_misses_its_own_restart_is_started_again(open_radio, log):
    source = open_radio("b210", counter=1, late_restart_at=600_000).source()
    blocks = [source.read()]
    while blocks[-1].end_sample < 1_000_000:
        blocks.append(source.read())
    assert sum(block.after_gap for block in blocks) == 1
    assert [e["lead_s"] for e in read_events(log, "activate_rx")] == pytest.approx([0.1, 0.1])


@pytest.mark.parametrize("code", [Code.UNDERFLOW, Code.CORRUPTION])
def test_a_usrp_s_tx_channels_are_aligned_again_after_a_break(open_radio, log, code):
    sink = open_radio("x310", n_rx=0, n_tx=2, underflow_at=0, underflow_code=int(code)).sink()
    for _ in range(2):
        sink.write(TONE)
    sink.drain()
    assert [event["timed"] for event in read_events(log, "burst")] == [1, 1]
    assert (sink.underflows, sink.samples_aired) == (1, 10_000)


def test_a_burst_that_was_late_does_not_count_as_sent(open_radio):
    sink = open_radio("x310", n_rx=0, n_tx=2, late_bursts=1).sink()
    for n_samples in (5000, 700):
        sink.write(TONE[:, :n_samples])
    sink.drain()
    assert sink.samples_aired == 700


@pytest.mark.parametrize("arguments", [{"mode": "pluto"}, {"unplugged_write": 9999}])
def test_a_failed_write_that_looks_like_a_count_loses_the_radio(open_radio, log, arguments):
    radio = open_radio(n_rx=0, n_tx=1, tx_unplug_at=1, **arguments)
    radio.sink().write(TONE[:1])
    with pytest.raises(RadioLostError, match="stopped transmitting"):
        radio.sink().write(TONE[:1])
    radio.close()
    assert read_events(log)[-1]["event"] == "close"


@pytest.mark.parametrize(
    ("driver", "words"),
    [("plutosdr", "no package.*SoapyPlutoSDR"), ("lime", "apt install soapysdr-module-lms7")],
)
def test_a_missing_module_is_named_with_the_way_to_get_it(soapy_driver, driver, words):
    with pytest.raises(InputError, match=words):
        Radio(resolve_profile(None, f"driver={driver}"), n_rx=1, n_tx=0)


def test_a_driver_s_warnings_reach_the_user_and_nothing_reaches_the_terminal(open_radio, capfd):
    radio = open_radio(warns="The buffer could not be resized.", overflow_at=200_000)
    while not radio.source().read().after_gap:
        pass
    assert radio.source().info.warnings == ("The driver says: The buffer could not be resized.",)
    assert capfd.readouterr() == ("", "")


def test_what_a_driver_only_logs_is_part_of_the_failure_to_open(open_radio, tmp_path):
    with pytest.raises(InputError, match=r"No firmware image\. no radio found"):
        open_radio(warns="No firmware image", absent_while=tmp_path)


def test_a_read_error_after_good_streaming_is_not_blamed_on_a_start_time(open_radio):
    source = open_radio("x310", errors_at=500_000).source()
    with pytest.raises(RadioLostError, match=r"stopped streaming \(stream error\)"):
        while True:
            source.read()


def test_a_transmitter_that_is_always_late_is_given_up_and_never_starts_untimed(open_radio, log):
    sink = open_radio("x310", n_rx=0, n_tx=2, late_bursts=99).sink()
    with pytest.raises(RadioLostError, match="missed the start time of 8 bursts"):
        for _ in range(100_000):
            sink.write(TONE)
    assert [event["timed"] for event in read_events(log, "burst")] == [1] * 8


def test_ganged_usrps_all_get_the_sources_and_their_time_at_a_pps(open_radio, log):
    arguments = Uhd.opening_arguments(resolve_profile("x310-pair", None), 4, 4)
    assert (arguments["clock_source"], arguments["time_source"]) == ("external", "external")
    radio = open_radio("x310-pair", n_rx=4, serial0="31A", serial1="31B")
    radio.source().start()
    steps = [e["event"] for e in read_events(log) if "time" in e["event"] or "activ" in e["event"]]
    assert steps == ["time_source", "set_time", "activate_rx"]
    assert read_events(log, "set_time")[0]["text"] == "UNKNOWN_PPS"
    assert radio.conditions.serial == "31A+31B"


def test_ganged_usrps_on_their_own_clocks_are_refused(open_radio):
    with pytest.raises(InputError, match="must share one 10 MHz"):
        open_radio("x310", addr0="192.0.2.1", addr1="192.0.2.2")


def test_an_xtrx_starts_untimed_whatever_its_profile_says(open_radio, log):
    assert open_radio(mode="xtrx").source().read().samples.size
    assert [event["timed"] for event in read_events(log, "activate_rx")] == [0]


def test_a_usdr_does_not_transmit(open_radio):
    with pytest.raises(InputError, match="can only receive"):
        open_radio("usdr", n_rx=0, n_tx=1)


def test_limesuiteng_receives_on_when_tx_stops_and_its_repeated_status_counts_nothing(
    open_radio, log
):
    overrides = {"sample_rate_hz": 1e6}
    radio = open_radio(mode="limesuiteng", n_tx=2, paced=1, underflow_at=0, overrides=overrides)
    source, sink = radio.source(), radio.sink()
    source.start()
    sink.write(TONE)
    assert radio.silence()
    while source.read().end_sample < 500_000:
        pass
    assert (sink.underflows, sink.reports_underflows) == (0, False)
    assert [event["timed"] for event in read_events(log, "burst")] == [0]


def test_a_driver_that_streams_one_channel_at_a_time_gets_the_right_advice(open_radio):
    with pytest.raises(InputError, match=r"\[0, 1\] together\. Use `n_rx=1`"):
        open_radio(stream_channels=1)

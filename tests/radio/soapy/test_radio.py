import os

import numpy as np
import pytest

from mimo_cfo.common.errors import InputError, RadioLostError
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.hw_profiles.loader import builtin_names, load_profile, resolve_profile
from mimo_cfo.radio.soapy.drivers.pluto import Pluto
from mimo_cfo.radio.soapy.radio import Radio
from mimo_cfo.transmitter.frame import frame_burst
from mimo_cfo.transmitter.sender import Sender
from mimo_cfo.transmitter.stream import frame_stream
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.soapy import read_events, was_silenced_and_closed

NOT_IMITATED = ("b200", "b205mini", "sim-air", "sim-board", "sim-cable")
RADIOS = [name for name in builtin_names() if name not in NOT_IMITATED]
FULL_DUPLEX = [name for name in RADIOS if name not in ("hackrf", "rtlsdr", "usdr")]
CABLE_DELAY = 32


def receive(source, n_samples):
    blocks = []
    while sum(block.samples.shape[1] for block in blocks) < n_samples:
        blocks.append(source.read())
    assert not any(block.after_gap for block in blocks)
    return np.hstack([block.samples for block in blocks])[:, :n_samples]


def loop_back(radio, arrays, n_samples):
    """What RX hears of `arrays`, which are all queued before it starts."""
    n_settle = round(radio.profile.habits.settle_s * radio.sample_rate_hz)
    radio.sink().write(np.pad(arrays, ((0, 0), (n_settle, 0))))
    radio.sink().close()
    return receive(radio.source(), CABLE_DELAY + n_samples)[:, CABLE_DELAY:]


def tones(n_samples=4096):
    return 0.25 * np.exp(2j * np.pi * np.outer([1 / 64, -1 / 16], np.arange(n_samples)))


@pytest.mark.parametrize("name", RADIOS)
def test_every_profile_is_applied_to_its_radio_and_receives(open_radio, log, name):
    profile = load_profile(name)
    radio = open_radio(name, n_rx=profile.n_rx, counter=1)
    assert (np.diff(receive(radio.source(), 300_000).real) == 1).all()
    info = radio.source().info
    gain_db = info.conditions.rx_gain_db
    assert (info.sample_rate_hz, info.frequency_hz, gain_db, info.n_channels) == (
        profile.sample_rate_hz, profile.frequency_hz, profile.rx.gain_db, profile.n_rx,
    )  # fmt: skip
    antennas = [profile.rx.antenna] * profile.n_rx if profile.rx.antenna else []
    assert [e["text"] for e in read_events(log, "antenna_rx")] == antennas
    assert len(radio.warnings) == (name in ("bladerf2", "pluto", "usdr", "x310-pair"))


@pytest.mark.parametrize("name", FULL_DUPLEX)
def test_every_full_duplex_profile_hears_its_own_frames(open_radio, log, name):
    n = load_profile(name).n_rx
    waveform = Waveform(n_tx=n)
    with open_radio(name, n_rx=n, n_tx=n) as radio:
        radio.set_tx_gain(radio.tx_gain_range_db[0])
        radio.set_rx_gain(sum(radio.rx_gain_range_db) / 2)
        sender = Sender(radio.sink(), frame_stream(waveform))
        sender.start()
        while not sender.samples_sent:
            assert not sender.wait(0.001)
        heard = receive(radio.source(), 2 * waveform.frame_period)
        sender.stop()
    settled = round(radio.profile.habits.settle_s * radio.sample_rate_hz)
    start = (CABLE_DELAY - settled) % waveform.frame_period
    np.testing.assert_array_equal(
        heard[:, start : start + waveform.frame_samples], frame_burst(waveform)
    )
    assert sender.error is None
    assert was_silenced_and_closed(log)


def test_opening_never_transmits_and_closing_leaves_the_lowest_tx_gain(open_radio, log):
    with open_radio("b210", n_tx=2) as radio:
        radio.sink()
        receive(radio.source(), 1000)
    radio.close()
    assert not read_events(log, "activate_tx")
    assert [event["db"] for event in read_events(log, "gain_tx")] == [0, 0, 45, 45, 0, 0]
    assert len(read_events(log, "close")) == 1
    with pytest.raises(RadioLostError, match="closed"):
        radio.set_tx_gain(10)
    with pytest.raises(RadioLostError, match="closed"):
        radio.ask(lambda device: device.getDriverKey())


def test_gains_left_out_are_lowest_on_tx_and_mid_range_on_rx(open_radio):
    radio = open_radio(mode="limesdr", n_tx=2)
    assert (radio.tx_gain_db, radio.rx_gain_db) == (-12, 24.5)


def test_all_channels_share_one_stream_in_the_listed_order(open_radio, log, write_profile):
    """https://github.com/myriadrf/LimeSuite/issues/141"""
    radio = open_radio(profile=write_profile("rx.channels = [3, 1]"), rx_channels=4, counter=1)
    assert receive(radio.source(), 1)[:, 0].imag.tolist() == [3, 1]
    assert [event["channels"] for event in read_events(log, "setup_rx")] == [2]


def test_a_b210_with_two_tx_opens_both_rx_and_delivers_one(open_radio, log):
    radio = open_radio("b210", n_rx=1, n_tx=2)
    assert receive(radio.source(), 1000).shape == (1, 1000)
    assert read_events(log, "setup_rx")[0]["channels"] == 2


def test_the_driver_is_named_as_the_limit_of_a_two_port_pluto(open_radio, log):
    """https://github.com/pothosware/SoapyPlutoSDR/issues/47"""
    with pytest.raises(InputError, match=r"PlutoSDR driver offers 1 RX channel, not 2.*`n_rx=1`"):
        open_radio("pluto", overrides={"n_rx": 2})
    assert [event["event"] for event in read_events(log)] == ["open", "close"]


def test_a_device_alone_fits_itself_to_one_channel_unless_two_were_asked_for(open_radio):
    assert open_radio(rx_channels=1).source().info.n_channels == 1
    with pytest.raises(InputError, match="offers 1 RX"):
        open_radio(rx_channels=1, overrides={"n_rx": 2}, seed=2)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("hackrf", {"n_rx": 1, "n_tx": 1}, "half duplex"),
        ("rtlsdr", {"n_rx": 0, "n_tx": 1}, "cannot transmit"),
        ("b210", {"n_tx": 3}, "offers 2 TX channels, not 3"),
        ("b210", {"overrides": {"rx_gain_db": 80}}, "RX gain goes from 0 to 76 dB"),
        ("b210", {"overrides": {"frequency_hz": 7e9}}, "70 MHz to 6 GHz, not to 7 GHz"),
        ("b210", {"overrides": {"sample_rate_hz": 56e6}}, "refused its settings: sample rate"),
        ("b210", {"rx_antennas": "RX1:TX/RX"}, "no RX antenna 'RX2'. Did you mean 'RX1'"),
        ("b210", {"clocks": ""}, "no clock source 'internal'. Remove it"),
        ("b210", {"rx_channels": 4, "n_rx": 3}, "rx.channels must list 3"),
    ],
)
def test_what_the_radio_cannot_do_is_named_and_the_radio_closed(
    open_radio, log, name, options, message
):
    with pytest.raises(InputError, match=message):
        open_radio(name, **options)
    assert read_events(log)[-1]["event"] == "close"


def test_a_missing_driver_and_a_missing_radio_are_told_apart(open_radio, tmp_path):
    with pytest.raises(InputError, match=r"no driver called 'nonesuch' \(installed: .*cfotest"):
        Radio(resolve_profile(None, "driver=nonesuch"), n_rx=1, n_tx=0)
    with pytest.raises(InputError, match=r"no radio found.*plugged in"):
        open_radio(absent_while=tmp_path)


def test_a_simulated_profile_is_not_opened():
    with pytest.raises(InputError, match="simulation"):
        Radio(load_profile("sim-air"), n_rx=2, n_tx=0)


@pytest.mark.parametrize("name", ["n310", "x410"])
def test_a_rate_that_the_master_clock_does_not_allow_is_refused_with_one_that_it_does(
    open_radio, name
):
    """https://github.com/EttusResearch/uhd/issues/156"""
    with pytest.raises(InputError, match=r"cannot run at 20 MS/s.*`sample_rate_hz=20480000`"):
        open_radio(name, overrides={"sample_rate_hz": 20e6})


@pytest.mark.parametrize("device", ["driver=uhd,type=n3xx", "driver=airspy"])
def test_a_device_alone_names_no_rate(device):
    assert "sample_rate_hz" not in resolve_profile(None, device).model_fields_set


def test_where_nobody_named_a_rate_the_radio_s_own_is_used_and_can_be_named(open_radio):
    with open_radio(mode="n310") as radio:
        assert radio.sample_rate_hz == 125e6 / 6
        assert "`sample_rate_hz=20833333`" in radio.warnings[0]
    assert not open_radio(mode="n310", overrides={"sample_rate_hz": 20833333}).warnings


def test_a_rate_that_is_only_rounded_is_used_as_read_back_after_stream_setup(open_radio):
    radio = open_radio(rate_after_setup=20e6 + 100)
    assert radio.source().info.sample_rate_hz == 20e6 + 100
    assert "20.0001 MS/s, not the 20 MS/s" in radio.warnings[0]


@pytest.mark.parametrize(("n_rx", "n_tx"), [(1, 0), (0, 1)])
def test_a_carrier_that_the_radio_did_not_take_is_refused_with_the_gain_down(
    open_radio, log, n_rx, n_tx
):
    with pytest.raises(InputError, match=r"Asked for 5\.8 GHz, this radio's .X is at 2\.4 GHz"):
        open_radio("pluto", n_rx=n_rx, n_tx=n_tx, overrides={"frequency_hz": 5.8e9})
    assert [event["db"] for event in read_events(log, "gain_tx")] == [0] * n_tx


def test_a_retune_that_the_radio_did_not_take_leaves_both_sides_on_the_old_carrier(open_radio, log):
    radio = open_radio("pluto", n_rx=1, n_tx=1)
    source = radio.source()
    radio.set_tuning(Tuning(915e6))
    with pytest.raises(InputError, match="is at 915 MHz"):
        radio.set_tuning(Tuning(5.8e9))
    assert radio.frequency_hz == source.info.frequency_hz == 915e6
    assert [read_events(log, f"frequency_{side}")[-1]["hz"] for side in ("rx", "tx")] == [915e6] * 2
    assert not any("frequency" in warning for warning in radio.warnings)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"finds": "1.4:1.5", "uri": "usb:1.5"}, "uri=usb:1.5, the driver chooses .* uri=usb:1.4"),
        ({"finds": "1.4", "hostname": "pluto"}, "uri=ip:pluto, the driver chooses"),
        ({"finds": "1.4", "serial": "10a4", "true_serial": "22b7"}, "the one with serial=22b7"),
        ({"finds": "1.4:1.5", "serial": "10a4"}, "finds 2 radios, and cannot tell them apart"),
    ],
)
@pytest.mark.usefixtures("as_pluto")
def test_another_radio_than_the_one_named_is_never_set_up(open_radio, log, arguments, words):
    with pytest.raises(InputError, match=words):
        open_radio("pluto", n_rx=0, n_tx=1, **arguments)
    assert [event["event"] for event in read_events(log)] in ([], ["open", "close"])


@pytest.fixture
def as_pluto(monkeypatch):
    """Treat the test driver as a Pluto's even before it is open, but leave it loaded."""
    monkeypatch.setattr(Pluto, "names", (*Pluto.names, "cfotest"))
    monkeypatch.setattr(Pluto, "remembers_search", False)


def test_a_second_pluto_is_refused_since_it_would_drive_the_first(open_radio, as_pluto):
    first = open_radio("pluto", n_rx=1, uri="ip:a")
    with pytest.raises(InputError, match="one radio in a process"):
        open_radio("pluto", n_rx=1, uri="ip:b")
    first.close()
    assert open_radio("pluto", n_rx=1, hostname="b").frequency_hz == 2.45e9


def test_a_radio_that_is_open_is_not_set_up_again_under_another_name(open_radio, log):
    first = open_radio(finds="1.4")
    with pytest.raises(InputError, match="already has the radio"):
        open_radio(finds="1.4", uri="usb:1.4", overrides={"frequency_hz": 1e9})
    assert {event["hz"] for event in read_events(log, "frequency_rx")} == {2.45e9}
    assert first.source().read() is not None


def test_a_refused_rx_gain_leaves_the_tx_gain_down(open_radio, log):
    with pytest.raises(InputError, match="RX gain goes from"):
        open_radio(n_tx=2, overrides={"rx_gain_db": 99})
    assert [event["db"] for event in read_events(log, "gain_tx")] == [0, 0]


def test_the_serial_recorded_is_the_radio_s_own_in_full(open_radio):
    assert (
        open_radio(finds="1.4", serial="0x0A4", true_serial="0010a4").conditions.serial == "0010a4"
    )


def test_settings_that_did_not_take_are_warned_of(open_radio, write_profile):
    profile = write_profile('[rx]\ngain_db = 15\nbandwidth_hz = "100M"')
    radio = open_radio(profile=profile, gain_step=8, tuning_error_hz=500)
    assert radio.warnings == (
        "The RX frequency is 2.4500005 GHz, not the 2.45 GHz asked for.",
        "The RX bandwidth is 56 MHz, not the 100 MHz asked for.",
        "The RX gain is 8 dB, not the 15 dB asked for.",
    )


def test_stream_arguments_lo_offset_and_reference_reach_the_driver(open_radio, log, write_profile):
    text = 'reference_clock_hz = 10e6\n[rx]\nlo_offset_hz = 12e6\nstream_args.meta = "meta"'
    open_radio(profile=write_profile(text))
    assert read_events(log, "setup_rx")[0]["text"] == "meta=meta"
    assert read_events(log, "frequency_rx")[0]["offset_hz"] == 12e6
    assert read_events(log, "bandwidth_rx")[0]["hz"] == 20e6 + 2 * 12e6
    assert read_events(log, "reference_clock")[0]["hz"] == 10e6


def test_the_correction_moves_both_los_and_is_stamped_beside_the_nominal_carrier(open_radio, log):
    radio = open_radio(n_tx=2, counter=1, overrides={"correction_ppm": 2})
    source = radio.source()
    first = source.read()
    assert radio.set_tuning(Tuning(2.45e9, -20)) == (2.45e9, -20)
    radio.set_tuning(Tuning(1e9, -20))
    while not (block := source.read()).after_gap:
        assert block.tuning.correction_ppm == 2 or not block.samples.size
    assert first.tuning == (2.45e9, 2)
    assert (block.tuning.frequency_hz, block.tuning.correction_ppm, radio.warnings) == (
        1e9,
        -20,
        (),
    )
    for side in ("rx", "tx"):
        tuned_hz = [e["hz"] for e in read_events(log, f"frequency_{side}") if e["channel"] == 1]
        assert tuned_hz == pytest.approx([2.45e9 + 4900, 2.45e9 - 49e3, 1e9 - 20e3], abs=1e-3)


def test_a_refused_live_setting_changes_nothing(open_radio):
    radio = open_radio(counter=1)
    source = radio.source()
    for setter, value in ((radio.set_tuning, Tuning(9e9)), (radio.set_rx_gain, float("nan"))):
        with pytest.raises(InputError):
            setter(value)
    assert (source.info.frequency_hz, source.info.conditions.rx_gain_db) == (2.45e9, 30)
    assert source.read().start_sample == 0


def test_the_radio_is_opened_streamed_and_closed_in_one_process(open_radio, log):
    """https://github.com/pothosware/SoapySDR/issues/332"""
    with open_radio(n_tx=2) as radio:
        np.testing.assert_allclose(loop_back(radio, tones(), 4096), tones(), atol=1e-6)
    assert {event["pid"] for event in read_events(log)} == {os.getpid()}


def test_live_gains_scale_the_loopback_until_it_clips(open_radio):
    radio = open_radio(n_tx=2, gain_db=-20)
    assert radio.set_tx_gain(30) == 30
    assert radio.set_rx_gain(36) == radio.source().info.conditions.rx_gain_db == 36
    expected = (tones() * 10 ** (16 / 20)).view(float).clip(-1, 1).view(complex)
    np.testing.assert_allclose(loop_back(radio, tones(), 4096), expected, atol=1e-5)


def test_the_test_driver_applies_wiring_crosstalk_delay_and_cfo_by_their_formulas(open_radio):
    radio = open_radio(n_tx=2, wiring="1:x", crosstalk_db=-20, delay="0:2.5", cfo_hz=2e5)
    n = np.arange(100, 4000)
    sent = [0.25 * np.exp(2j * np.pi * np.outer([1 / 64, -1 / 16], n - d)) for d in (0, 2.5)]
    mixed = np.array([sent[0][1] + 0.1 * sent[0][0], 0.1 * sent[1].sum(axis=0)])
    expected = mixed * np.exp(2j * np.pi * 2e5 / 20e6 * (n + 100_000 + CABLE_DELAY))
    np.testing.assert_allclose(loop_back(radio, tones(), 4096)[:, n], expected, atol=1e-4)


def test_the_test_driver_loops_a_file_and_adds_white_noise_of_the_set_power(open_radio, tmp_path):
    tones(1000).T.astype(np.complex64).tofile(tmp_path / "air.cf32")
    radio = open_radio(playback=tmp_path / "air.cf32", noise_dbfs=-40)
    noise = receive(radio.source(), 100_000) - np.tile(tones(1000), 100)
    np.testing.assert_allclose(noise @ noise.conj().T / 100_000, 1e-4 * np.eye(2), atol=3e-6)
    assert abs(np.vdot(noise[0, 1:], noise[0, :-1])) / 100_000 < 2e-6

"""The right cause, with the right figures, on links that share nothing with the simulator."""

import re
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from mimo_cfo.transmitter.waveform import Waveform
from tests.support.benches import Bench, Interferer, causes, diagnose
from tests.support.random_benches import FAULTS, faulty_link
from tests.support.true_causes import room_causes

SHORT = Bench(frames=3)
ROOM = replace(SHORT, spread_samples=1.0, seed=3)


def numbers(text):
    return [float(n.replace(",", "")) for n in re.findall(r"[-+]?\d[\d,]*\.?\d*", text)]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_whole_radio_gets_its_fault_named_and_nothing_untrue(fault):
    bench = faulty_link([fault], 0, plain=True)
    first, *others = causes(bench.diagnosis())
    assert first == FAULTS[fault].cause and set(others) <= room_causes(bench)


@pytest.mark.parametrize("seed", range(1, 7))
def test_sound_whole_radios_raise_nothing(seed):
    diagnosis = faulty_link([], seed).diagnosis()
    assert (diagnosis.locked, diagnosis.findings) == (True, ())


@pytest.mark.parametrize(
    "settings",
    [
        {"snr_db": None, "cfo_hz": 0},
        {"snr_db": 12},
        {"clock_error_ppm": 150, "dc_dbc": 5, "leakage_dbc": -15},
        {"waveform": Waveform(bare=True)},
        {"waveform": Waveform(payload_symbols=0)},
        {"waveform": Waveform(payload_symbols=1)},
        {"waveform": Waveform(payload_symbols=70), "frames": 1},
        {"waveform": Waveform(frame_period=14144)},
        {"waveform": Waveform(fft_size=64, prefix=8, comb_spacing=4, frame_period=4096)},
        {"waveform": Waveform(n_tx=4, payload="interleaved"), "n_rx": 1, "spread_samples": 2},
    ],
)
def test_unusual_but_sound_links_raise_nothing(settings):
    diagnosis = replace(SHORT, **settings).diagnosis()
    assert (diagnosis.locked, diagnosis.findings) == (True, ())


@pytest.mark.parametrize(
    ("bench", "headline", "either_end"),
    [
        (replace(SHORT, rx_lags=(0, 100)), "RX 1 is 100 samples late", True),
        (replace(SHORT, rx_lags=(9, 0)), "RX 0 is 9 samples late", True),
        (replace(ROOM, tx_lags=(0, 100)), "TX 1 is 100 samples late", False),
        (replace(ROOM, rx_lags=(512, 0)), "RX 0 is 512 samples late", False),
        (replace(ROOM, tx_lags=(0, 600)), "TX 1 is 600 samples late", False),
        (replace(SHORT, rx_lags=(0, 1020)), "RX 1 is 1,020 samples late", True),
    ],
)
def test_a_late_channel_is_named_with_its_lag(bench, headline, either_end):
    (finding,) = bench.diagnosis().findings
    if "early" in finding.headline:  # The receiver followed the late channel.
        end, antenna, lag = finding.headline[:2], *numbers(finding.headline)
        assert (end, 1 - antenna, lag) == (headline[:2], *map(approx, numbers(headline), [0, 0.02]))
    else:
        assert finding.headline[:4] == headline[:4]
        assert numbers(finding.headline) == approx(numbers(headline), abs=2)
    assert ("may as well lie with TX" in finding.advice) == either_end


@pytest.mark.parametrize("end", ["tx", "rx"])
def test_separate_carriers_are_booked_to_their_end(end):
    (finding,) = replace(ROOM, **{f"{end}_offsets_hz": (0, 200)}).diagnosis().findings
    assert finding.headline.startswith(f"The {end.upper()} carriers")
    assert numbers(finding.advice)[:4] == approx([12005, 0, 12205, 1], abs=5)


@pytest.mark.parametrize(("level_db", "duty"), [(20, 0.1), (-10, 0.3)])
def test_bursts_come_with_their_share_of_the_time_and_their_level(level_db, duty):
    bench = Bench(frames=40, interferer=Interferer(level_db, duty), level_dbfs=-40)
    (finding,) = bench.diagnosis().findings
    assert numbers(finding.headline) == [approx(100 * duty, rel=0.35)]
    assert numbers(finding.advice)[0] == approx(abs(level_db), abs=1.5)
    assert ("above ours" in finding.advice) == (level_db > 0)


def test_a_tone_comes_with_its_frequency():
    bench = replace(SHORT, interferer=Interferer(-12, bandwidth=0, centre=-0.17))
    (finding,) = bench.diagnosis().findings
    assert "12 dB below ours, about -3.4 MHz from" in finding.advice


def test_one_burst_in_a_long_run_is_seen_and_counts_as_rare():
    samples = Bench(frames=100, level_dbfs=-40).samples()
    samples[:, 77 * 16384 + 6000 :][:, :3000] += Bench(seed=1, frames=1, snr_db=-20).samples()[
        :, :3000
    ] / np.float32(5)
    (finding,) = diagnose(Waveform(), samples).findings
    assert finding.cause == "interference" and "about 1 % of the frames" in finding.advice


def test_both_senders_are_reported():
    (finding,) = Bench(second_sender=(-6, -7350, 5000)).diagnosis().findings
    assert numbers(finding.advice) == approx([12005, -7350, 6], abs=30)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"modulation": "64qam"}, "fits `modulation=64qam`."),
        ({"payload": "interleaved"}, "fits `payload=interleaved`."),
        ({"payload_symbols": 1}, "after 1 payload symbols, not 11"),
    ],
)
def test_the_other_ends_payload_is_named(changes, words):
    (finding,) = replace(ROOM, sent_waveform=Waveform(**changes)).diagnosis().findings
    assert finding.cause == "other_payload" and words in finding.advice


def test_several_faults_come_in_the_order_of_their_harm():
    bench = Bench(rx_iq=(2, 0), rx_lags=(0, 30), interferer=Interferer(10, 0.1))
    assert causes(bench.diagnosis()) == ["interference", "iq_imbalance", "skew"]


def test_too_few_antennas_and_a_deaf_one_get_their_own_remedies():
    (finding,) = replace(ROOM, n_rx=1).diagnosis().findings
    assert "as many RX antennas" in finding.advice
    samples = ROOM.samples()
    samples[1] = replace(ROOM, tx_gains_db=(-90, -90)).samples()[1]
    (finding,) = diagnose(Waveform(), samples).findings
    assert (finding.cause, "RX 1, where little" in finding.advice) == ("ill_conditioned", True)


def test_what_the_evidence_does_not_decide_is_said():
    (finding,) = replace(SHORT, cfo_hz=0, rx_iq=(2, 0)).diagnosis().findings
    assert finding.cause == "iq_imbalance" and "may be either end's" in finding.advice
    (finding,) = Bench(second_sender=(-6, 12005, 5000)).diagnosis().findings
    assert (finding.cause, finding.headline) == ("undecided", "Each frame arrives twice")


def test_a_fault_that_no_fit_knows_is_not_given_a_name():
    samples = SHORT.samples()
    samples *= 1 + 0.3 * np.random.default_rng(0).standard_normal(samples.shape, np.float32)
    assert causes(diagnose(Waveform(), samples)) == ["undecided"]


def test_a_transmitter_that_stops_inside_a_frame_is_no_fault():
    samples = Bench(frames=5).samples()
    samples[:, -9000:] = Bench(frames=1, tx_gains_db=(-90, -90)).samples()[:, :9000]
    assert causes(diagnose(Waveform(), samples)) == []


@pytest.mark.parametrize(("gain", "cause"), [(0, "losing"), (np.nan, "losing"), (2, "gain_change")])
def test_a_hole_or_a_gain_step_in_a_frame_is_no_interference(gain, cause):
    samples = replace(ROOM, frames=6).samples()
    for frame in (2, 4):
        samples[:, frame * 16384 + 7000 :][:, :4000] *= gain
    assert causes(diagnose(Waveform(), samples)) == [cause]

"""A cause must earn its name, and a link that loses bits always gets a word."""

from dataclasses import replace

import numpy as np
import pytest

from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.diagnosis.diagnoser import Diagnoser
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.benches import Bench, Interferer, causes, diagnose
from tests.support.leave_out import MODELS, without
from tests.support.signals import receive

LINK = Bench(frames=3, snr_db=35, spread_samples=1.0, seed=3, n_rx=3)
FAULTY = {
    "image": ({"rx_iq": (2, 0)}, "iq_imbalance"),
    "compression": ({"back_off_db": 2}, "compression"),
    "second order": ({"second_order": 0.2}, "compression"),
    "wrap": ({"tx_wrap": 2.1}, "clipping"),
    "phase": ({"rx_spur": (-22, 0.05)}, "phase_noise"),
    "gain": ({"tx_gain_change": ("step", 3, 7000)}, "gain_change"),
    "motion": ({"doppler_hz": 100}, "channel_motion"),
    "echoes": ({"spread_samples": 20}, "delay_spread"),
    "filter": ({"notch": 0.003, "spread_samples": None}, "narrow_filter"),
    "converter": ({"bits": 8, "level_dbfs": -46}, "low_level"),
    "bursts": ({"interferer": Interferer(-5, 0.2)}, "interference"),
    "second sender": ({"second_sender": (-18, -7350, 500)}, "second_transmitter"),
}


@pytest.mark.parametrize("model", MODELS)
def test_without_its_model_a_fault_is_undecided(model):
    settings, cause = FAULTY[model]
    samples = replace(LINK, **settings).samples()
    assert causes(diagnose(LINK.waveform, samples)) == [cause]
    with without(model):
        assert causes(diagnose(LINK.waveform, samples)) == ["undecided"]


def test_what_spoils_each_frame_in_the_same_place_is_no_other_signal():
    samples = replace(LINK, frames=6).samples()
    stray = Bench(frames=1, n_rx=3, snr_db=10, tx_gains_db=(-90, -90)).samples()[:, :2000]
    samples.reshape(3, 6, -1)[..., 7000:9000] += stray[:, None]
    (finding,) = diagnose(LINK.waveform, samples).findings
    assert (finding.cause, "same places" in finding.headline) == ("undecided", True)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"waveform": Waveform(n_tx=1), "n_rx": 1, "snr_db": 14, "spread_samples": 3}, "low_snr"),
        (
            {"waveform": Waveform(modulation="16qam"), "distance_m": 0.6, "snr_db": 30},
            "ill_conditioned",
        ),
    ],
)
def test_a_link_that_loses_a_few_bits_is_told_why(settings, cause):
    bench = Bench(frames=3, **settings)
    assert 1e-3 < np.mean([frame.ber for frame in receive(bench.waveform, bench.samples())]) < 0.02
    assert causes(bench.diagnosis()) == [cause]


def test_bits_lost_in_a_few_frames_get_a_word_though_those_are_not_examined():
    good, bad = Bench(frames=30).samples(), Bench(frames=1, snr_db=0).samples()
    assert len(diagnose(Waveform(), np.hstack([good, bad, good])).findings) == 1


def diagnosis_with_underflows(samples, underflows):
    receiver = StreamReceiver(Waveform(), len(samples), 20e6)
    diagnoser, block = Diagnoser(receiver, 20e6), Block(samples, 0)
    diagnoser.feed(block, receiver.process(block).results + receiver.flush().results)
    diagnoser.underflows = underflows
    return diagnoser.conclude()


def test_a_transmitter_that_ran_dry_is_blamed_for_the_frames_that_it_tore():
    bench = Bench(frames=12)
    samples, silence = bench.samples(), replace(bench, tx_gains_db=(-90, -90)).samples()[:, :3000]
    first, *rest = np.split(samples, [3 * 16384 + 6000, 8 * 16384 + 9000], axis=1)
    torn = np.hstack([first, silence, rest[0], silence, rest[1]])
    assert causes(diagnosis_with_underflows(torn, 0)) not in ([], ["underflow"])
    (finding,) = diagnosis_with_underflows(torn, 2).findings
    assert finding.cause == "underflow" and "2 times" in finding.advice


def test_one_underflow_neither_hides_constant_interference_nor_is_a_finding():
    bursts = Bench(frames=16, interferer=Interferer(0, 0.2)).samples()
    assert causes(diagnosis_with_underflows(bursts, 1)) == ["interference"]
    assert causes(diagnosis_with_underflows(Bench().samples(), 1)) == []

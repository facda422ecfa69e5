"""Which frames are examined, when, and at what cost."""

from dataclasses import replace

import numpy as np

from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.diagnosis import diagnoser as module
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.benches import Bench, Interferer, causes, diagnose

BRIEF = Waveform(n_tx=1, payload_symbols=3, frame_period=8192)
LINK = Bench(waveform=BRIEF, n_rx=1)


def follow(blocks):
    """Refresh before every block, and return the diagnoser and what `lately` said after each."""
    receiver = StreamReceiver(BRIEF, 1, 20e6)
    diagnoser, said = module.Diagnoser(receiver, 20e6), []
    for block in blocks:
        diagnoser.refresh()
        diagnoser.feed(block, receiver.process(block).results)
        while diagnoser.pending:
            diagnoser.work()
        said.append(causes(diagnoser.lately()))
    diagnoser.feed(None, receiver.flush().results)
    return diagnoser, said


def blocks_of(samples, size=16384, **flags):
    starts = range(0, samples.shape[1], size)
    return [Block(samples[:, start : start + size], start, **flags) for start in starts]


def test_the_runs_diagnosis_depends_neither_on_blocks_nor_on_watching():
    samples = replace(LINK, frames=30, interferer=Interferer(5, 0.1)).samples()
    watched = follow(blocks_of(samples, 60_000))[0].conclude()
    assert causes(watched) == ["interference"]
    assert watched == diagnose(BRIEF, samples, block_samples=3001)


def test_the_live_view_follows_a_fault_that_comes_and_goes():
    parts = [LINK, replace(LINK, rx_iq=(3, 0)), replace(LINK, frames=12)]
    _, said = follow(blocks_of(np.hstack([part.samples() for part in parts])))
    assert (said[3], said[7], said[-1]) == ([], ["iq_imbalance"], [])


def test_a_fault_that_begins_late_in_a_run_is_found():
    parts = [replace(LINK, frames=130), replace(LINK, frames=70, rx_iq=(3, 0))]
    samples = np.hstack([part.samples() for part in parts])
    assert causes(diagnose(BRIEF, samples)) == ["iq_imbalance"]


def test_a_long_steady_run_costs_two_fits(monkeypatch):
    examine, calls = module.examine, []
    monkeypatch.setattr(module, "examine", lambda *frame: calls.append(1) or examine(*frame))
    assert diagnose(BRIEF, replace(LINK, frames=200).samples()).budget.frames == len(calls) == 2


def test_reported_gaps_are_a_finding_but_seeks_are_not():
    samples = LINK.samples()
    gapped, _ = follow(blocks_of(samples, after_gap=True))
    assert causes(gapped.conclude()) == ["losing"]
    sought, _ = follow(blocks_of(samples, after_gap=True, after_seek=True))
    assert causes(sought.conclude()) == []

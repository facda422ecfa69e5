"""No loop of the search may pile up arrays: each try must free its own (see `jit.scratch`)."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from mimo_cfo.jit import scratch
from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.transmitter.frame import frame_burst
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.signals import RATE_HZ, noise, turned

# The largest symbol is 8 times that of these tests, on 16 times the links. Half is kept in hand.
SHARE = 1 / 256


@pytest.fixture
def receive_on_a_small_stack(monkeypatch):
    monkeypatch.setattr(scratch, "STACK_BYTES", int(SHARE * scratch.STACK_BYTES))

    def receive(waveform, burst):
        samples = np.pad(burst, ((0, 0), (3000, 3000)))
        samples = samples + noise(np.random.default_rng(0), samples.shape, 1e-3)
        receiver = StreamReceiver(waveform, 2, RATE_HZ)
        return receiver.process(Block(samples, 0)).results + receiver.flush().results

    with ThreadPoolExecutor(1) as thread:  # A new thread gets a new stack.
        yield lambda *arguments: thread.submit(receive, *arguments).result()


def test_a_survey_may_try_a_burst_in_every_symbol(receive_on_a_small_stack):
    waveform = Waveform(payload_symbols=128)
    burst = frame_burst(waveform)
    burst[:, 2 * 1088 :] += np.tile(burst[:, :1088], 128)
    assert receive_on_a_small_stack(waveform, burst)[0].start_sample == 3000


def test_a_bare_frame_may_have_a_rival_on_every_comb(receive_on_a_small_stack):
    waveform = Waveform(n_tx=8, comb_spacing=32, bare=True)
    (frame,) = receive_on_a_small_stack(waveform, frame_burst(waveform)[[0, 0]])
    assert frame.cfo_ambiguous


def test_every_offset_may_be_tried_on_a_missing_reference(receive_on_a_small_stack):
    waveform = Waveform(n_tx=1, comb_spacing=2)
    training = turned(frame_burst(waveform)[[0, 0], :1088], 3.3)
    assert receive_on_a_small_stack(waveform, training) == []

"""Where a reader takes a radio's clock to be, which decides what a measurement leaves out."""

from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.pipeline import reader
from tests.support.runs import ListedSource

RATE_HZ, BLOCK = 1000, 100


@pytest.fixture
def radio(monkeypatch):
    """`read(seconds, taking_s)` reads so many seconds of samples, and gives the seconds unread."""
    clock = SimpleNamespace(now_s=0.0)
    monkeypatch.setattr(reader, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    blocks = (Block(np.zeros((2, BLOCK), np.complex64), first) for first in count(0, BLOCK))
    reading = reader.Reader(ListedSource(blocks, "radio", RATE_HZ))

    def read(seconds, taking_s):
        for _ in range(n_blocks := round(seconds * RATE_HZ / BLOCK)):
            clock.now_s += taking_s / n_blocks
            reading.get()
        return (reading.now_sample() - reading.next_sample) / RATE_HZ

    return read


def test_samples_that_wait_in_a_deep_queue_are_known_to_be_old(radio):
    assert radio(4.9, taking_s=4.9) == 0
    assert radio(0.1, taking_s=4.1) == pytest.approx(4, abs=0.1)
    assert radio(3, taking_s=0) == pytest.approx(1, abs=0.1)


def test_losses_that_nobody_counts_do_not_make_each_later_measurement_wait(radio):
    assert radio(300, taking_s=400) < 4  # A quarter of the samples are lost without a sign.
    radio(0.1, taking_s=60)
    assert radio(11, taking_s=11) == 0

"""Runs on samples that a test supplies."""

import threading

import numpy as np

from mimo_cfo.instrument.connection import Connection
from mimo_cfo.instrument.request import Request
from mimo_cfo.instrument.run import Run
from mimo_cfo.radio.recordings.choice import RecordingChoice
from mimo_cfo.radio.source import Block, Source, SourceInfo


class ListedSource(Source):
    """Hands out the given blocks, then sets `drained`."""

    def __init__(self, blocks, kind="recording", rate_hz=20e6):
        self.info = SourceInfo(kind, "listed", rate_hz, n_channels=2)
        self.drained, self.closed = threading.Event(), False
        self._blocks = iter(blocks)

    def read(self):
        block = next(self._blocks, None)
        if block is None:
            self.drained.set()
        return block

    def close(self):
        self.closed = True


def run_on(source, waveform, **settings):
    """A watched run that has not been started."""
    return Run(Connection(Request(RecordingChoice(()), settings), source, waveform), watched=True)


def finished(run):
    with run:
        run.start()
        assert run.wait(300)
    return run


def run_through(stream, waveform, **settings):
    """Run samples, or a list of blocks, through the threads to the end."""
    if isinstance(stream, np.ndarray):
        edges = range(0, stream.shape[1], 50_000)
        stream = [Block(stream[:, edge : edge + 50_000], edge) for edge in edges]
    run = finished(run_on(ListedSource(stream), waveform, **settings))
    assert run.connection.source.closed
    return run

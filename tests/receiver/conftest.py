import threading

import numpy as np
import pytest

from mimo_cfo.radio.source import Block, Source, SourceInfo
from mimo_cfo.receiver.pipeline.pipeline import Pipeline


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


@pytest.fixture
def listed_source():
    return ListedSource


@pytest.fixture
def run_pipeline():
    """Run samples, or a list of blocks, through the threads to the end."""

    def run(stream, waveform, outputs=None, **limits):
        if isinstance(stream, np.ndarray):
            edges = range(0, stream.shape[1], 50_000)
            stream = [Block(stream[:, edge : edge + 50_000], edge) for edge in edges]
        pipeline = Pipeline(ListedSource(stream), waveform, outputs, watched=True, **limits)
        pipeline.start()
        assert pipeline.wait(300)
        assert pipeline.source.closed
        return pipeline

    return run

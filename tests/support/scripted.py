"""A link whose state follows a script, played as fast as it is read."""

import threading
from functools import cache
from types import SimpleNamespace

import numpy as np

from mimo_cfo import Waveform, make_frame
from mimo_cfo.common.errors import RadioLostError
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.instrument.connection import Connection
from mimo_cfo.instrument.request import Request
from mimo_cfo.radio.conditions import Conditions
from mimo_cfo.radio.recordings.choice import RecordingChoice
from mimo_cfo.radio.source import Block, Source, SourceInfo

WAVEFORM = Waveform()
PERIOD = WAVEFORM.frame_period
_LOOP_PERIODS, _BLOCK_PERIODS = 64, 4
# In cycles per period, so that every state loops with no jump in phase.
_TURNS = {"hopped": 40}
_USUAL_TURNS = 10


def cfo_hz(state, rate_hz):
    return _TURNS.get(state, _USUAL_TURNS) * rate_hz / PERIOD


@cache
def looped(state):
    """`(2, n)` samples of a link that is `good`, `hopped`, `weak`, `clipping` or `off`."""
    rng = np.random.default_rng(sum(state.encode()))
    frames = np.tile(make_frame(), _LOOP_PERIODS)
    signal = frames * np.exp(2j * np.pi * cfo_hz(state, 1) * np.arange(frames.shape[1]))
    noise = rng.standard_normal((2, frames.shape[1], 2)) @ [1, 1j]
    gain = {"off": 0, "weak": 0.25, "clipping": 9}.get(state, 1)
    samples = (gain * signal + 0.004 * noise).astype(np.complex64)
    return np.clip(samples.view(np.float32), -1, 1).view(np.complex64)


def samples_of(*stretches):
    """From pairs of a state and a number of periods."""
    loops = (
        np.tile(looped(state), -(-n // _LOOP_PERIODS))[:, : n * PERIOD] for state, n in stretches
    )
    return np.hstack(list(loops))


class ScriptedRadio(Source):
    """`state_at` gets the time. It may also say `unplugged`, for one block, or None for the end.

    A block is given only once `taken` has been called for the last, so none is ever dropped.
    """

    def __init__(self, state_at, rate_hz):
        conditions = Conditions(driver="scripted", serial="1")
        self.info = SourceInfo("radio", "a scripted radio", rate_hz, 2, 2.45e9, conditions)
        self.sample, self._state_at, self._ready = 0, state_at, threading.Event()
        self.ahead = {}
        """By how many samples the run's time leads the script's, and from which sample on."""

    def connection(self, settings):
        connection = Connection(Request(RecordingChoice(()), settings), self, WAVEFORM)
        connection.radio = SimpleNamespace(unlocked=())
        return connection

    def start(self):
        self._ready.set()

    def taken(self, blocks):
        if blocks:
            self.ahead.setdefault(blocks[-1].end_sample - self.sample, blocks[0].start_sample)
            self._ready.set()

    def read(self):
        first, size = self.sample, _BLOCK_PERIODS * PERIOD
        if not self._ready.wait(0.3):
            return Block(np.zeros((2, 0), np.complex64), first)
        self._ready.clear()
        self.sample += size
        if (state := self._state_at(first / self.info.sample_rate_hz)) is None:
            return None
        if state == "unplugged":
            raise RadioLostError("The scripted radio was unplugged.")
        samples = looped(state)[:, first % (_LOOP_PERIODS * PERIOD) :][:, :size].copy()
        return Block(samples, first, tuning=Tuning(self.info.frequency_hz))

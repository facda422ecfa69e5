"""The work on each block: measure its frames, read them out, and pass them on."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

from mimo_cfo.common.system import busy_time_s
from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.diagnosis.diagnoser import Diagnoser
from mimo_cfo.receiver.dsp.readout import Batch, Measured
from mimo_cfo.receiver.dsp.receiver import Detail, StreamReceiver
from mimo_cfo.receiver.pipeline.health import LinkHealth
from mimo_cfo.receiver.pipeline.reader import Reader
from mimo_cfo.transmitter.waveform import Waveform

_BUSY_LOAD = 0.7  # of a core: a thread that shares it for a moment then makes the DSP fall behind
_LOAD_AVERAGE_S = 0.5
# A live receiver that falls this far behind gives up first redraws, then payloads; when the ring
# is full, whole blocks.
_SHED_REDRAWS_S = 0.03
_SHED_PAYLOAD_S = 0.06


class Listener(Protocol):
    done: bool
    """It wants no more."""

    def take(self, block: Block | None, batch: Batch) -> Block | None:
        """Take a block and the frames that it completed. None ends a stretch of the stream.

        What lies beyond a limit is dropped from `batch`, and from the block that is returned.
        """


class Processor:
    """Keeps what the receiver and the diagnosis have learnt, from one source to the next."""

    def __init__(
        self,
        reader: Reader,
        waveform: Waveform,
        listener: Listener,
        inform: Callable[[Diagnoser], None],
        *,
        channels: bool = False,
        watched: bool = False,
    ) -> None:
        """`inform` tells the diagnosis, before each block, what the samples cannot."""
        info, self._inform = reader.source.info, inform
        self.reader, self.listener = reader, listener
        self.detail: Detail = "none"
        """Which frames come with their arrays. "first" goes back to "none" once it is served."""
        self.load = 0.0
        """The receiver's CPU time over the samples' own duration, lately. 1 is a whole core."""
        self.receiver = StreamReceiver(
            waveform,
            info.n_channels,
            info.sample_rate_hz,
            channels="all" if channels else "surveyed",
        )
        self.health = LinkHealth(self.receiver, info, self, watched)
        self._rate_hz, self._processed_s = info.sample_rate_hz, 0.0

    @property
    def busy(self) -> bool:
        """Whether a radio leaves so little time that redraws and the diagnosis should slow down."""
        return self.reader.source.live and self.load > _BUSY_LOAD

    @property
    def behind(self) -> bool:
        """Whether the DSP needs the time that a redraw would take."""
        return self._is_behind(_SHED_REDRAWS_S)

    def keep_in_step(self) -> None:
        """Have a source that can wait examined as often as a radio is, for timely events."""
        if not self.reader.source.live:
            self.health.in_step = self.reader.small_blocks = True

    def process(self, block: Block | None) -> None:
        """Do all the work on the caller's thread, and give up none of it."""
        self.measure(block, may_shed=False)()

    def measure(self, block: Block | None, *, may_shed: bool) -> Callable[[], None]:
        """Do the compiled half. Returns the rest, which may run on another thread, in order."""
        began_s, demodulate = busy_time_s(), not (may_shed and self._is_behind(_SHED_PAYLOAD_S))
        pieces = []
        for piece in (None, block) if block and block.after_seek else (block,):
            pieces.append(self.receiver.measure(piece, self.detail, demodulate))
            if self.detail == "first" and pieces[-1].has_detail:
                self.detail = "none"
        self.health.meter()
        return partial(self._publish, pieces, busy_time_s() - began_s)

    def _publish(self, pieces: list[Measured], measuring_s: float) -> None:
        began_s = busy_time_s()
        self._inform(self.health.diagnoser)
        for measured in pieces:
            if self.listener.done:
                return
            batch = self.receiver.read_out(measured)
            self.health.update(self.listener.take(measured.block, batch), batch.results)
        if block := pieces[-1].block:
            self._note_load(block, measuring_s + busy_time_s() - began_s)

    def _is_behind(self, limit_s: float) -> bool:
        ring = self.reader.ring
        share = limit_s / (2 * _SHED_PAYLOAD_S)  # of a ring that holds little time
        limit = min(limit_s * self._rate_hz, share * ring.capacity_samples)
        return self.reader.source.live and ring.backlog_samples > limit

    def _note_load(self, block: Block, busy_s: float) -> None:
        if lasts_s := block.samples.shape[1] / self._rate_hz:
            self._processed_s += lasts_s
            weight = lasts_s / _LOAD_AVERAGE_S + lasts_s / self._processed_s
            self.load += min(1.0, weight) * (busy_s / lasts_s - self.load)

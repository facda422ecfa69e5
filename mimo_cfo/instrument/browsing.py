"""Look at the frames in some part of a recording, apart from any run that is playing it."""

from collections.abc import Callable, Iterator

from mimo_cfo.instrument.connection import Connection
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.results.record import FrameDetail

LEAD_IN_PERIODS = 4
"""Read before the place asked for, since the receiver learns from the frames just before."""


def frames_between(
    connection: Connection, start: int, end: int, note: Callable[[int], None] = lambda _: None
) -> Iterator[tuple[int, FrameDetail]]:
    """The frames that begin between two positions in the file, each with its own.

    `note` is told the length of each block that is read.
    """
    recording, waveform = connection.source, connection.waveform
    receiver = StreamReceiver(waveform, recording.info.n_channels, recording.info.sample_rate_hz)
    recording.seek(start - LEAD_IN_PERIODS * waveform.frame_period)
    # A frame is reported only some way past its end.
    last = end + LEAD_IN_PERIODS * waveform.frame_period
    lost, next_sample = 0, None  # `lost` turns a sample of the stream into a position.
    while True:
        block = recording.read() if recording.position < last else None
        details = []
        if block is None or block.after_gap or block.start_sample != next_sample:
            details += [(lost, detail) for detail in receiver.flush(detail="all").details]
        if block is not None:
            note(block.samples.shape[1])
            lost, next_sample = block.end_sample - recording.position, block.end_sample
            details += [(lost, detail) for detail in receiver.process(block, detail="all").details]
        for offset, detail in details:
            if start <= (place := max(detail.result.start_sample - offset, 0)) < end:
                yield place, detail
        if block is None:
            return

"""Open what a request names: a radio, the simulated link or a recording."""

from collections.abc import Callable
from contextlib import ExitStack

from mimo_cfo.common.errors import InputError
from mimo_cfo.instrument.connection import Connection
from mimo_cfo.instrument.request import Request
from mimo_cfo.radio.recordings.choice import RecordingChoice
from mimo_cfo.radio.source import SourceInfo


def connect(request: Request, *, sends: bool = False) -> Connection:
    """Open the source. With `sends`, ready to transmit, but silent until it is told to."""
    with ExitStack() as undo:
        connection = _open(request, sends, undo.callback)
        connection.waveform.check_receivable(connection.info.n_channels)
        if (sent_rate_hz := request.settings.get("sent_rate_hz")) is not None:
            from mimo_cfo.radio.resampled import ResampledSource

            if sends or connection.link:
                raise InputError("`sent_rate_hz` is for frames from another radio, not our own.")
            connection.source = ResampledSource(connection.source, sent_rate_hz)
        undo.pop_all()
    return connection


def check_same(old: SourceInfo, new: SourceInfo) -> None:
    """Refuse a source that has been opened again, but is not the one that it was."""
    serials = old.conditions.serial, new.conditions.serial
    if serials[0] != serials[1]:
        raise InputError(
            f"This is another radio: its serial number is {serials[1]}, and not {serials[0]}. "
            "Open it as a new source."
        )
    if (old.sample_rate_hz, old.n_channels) != (new.sample_rate_hz, new.n_channels):
        raise InputError(
            f"{new.name} now has another sample rate or number of channels. Open it as a new "
            "source."
        )


def _open(request: Request, sends: bool, undo: Callable[..., object]) -> Connection:
    if isinstance(source := request.source, RecordingChoice):
        from mimo_cfo.radio.recordings.opening import open_choice

        recording = open_choice(source)
        undo(recording.close)
        waveform = request.waveform(recording.info.waveform)
        return Connection(request, recording, waveform, recording.files)
    if source.link is not None:
        from mimo_cfo.instrument.link_connection import LinkConnection

        return LinkConnection(request, source, sends=sends)
    from mimo_cfo.instrument.radio_connection import RadioConnection

    connection = RadioConnection(request, source, sends=sends)
    undo(connection.source.close)
    return connection

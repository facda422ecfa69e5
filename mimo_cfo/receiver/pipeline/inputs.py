"""Open what the user chose to listen to: a radio, the simulated link or a recording."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.settings import RADIO, RECORDING, SENDING, among
from mimo_cfo.radio.recordings.choice import RecordingChoice as RecordingChoice
from mimo_cfo.radio.source import Source
from mimo_cfo.transmitter.frame import ANTENNA_RMS
from mimo_cfo.transmitter.stream import frame_stream
from mimo_cfo.transmitter.waveform import Waveform, resolve_waveform

if TYPE_CHECKING:  # Each kind of source is imported only when it is opened, for a quick start.
    from mimo_cfo.hw_profiles.profile import Profile
    from mimo_cfo.radio.simulated.link import SimulatedLink
    from mimo_cfo.radio.soapy.radio import Radio


@dataclass(frozen=True)
class Input:
    """An open source and the waveform expected on it. Closing the source releases everything."""

    source: Source
    waveform: Waveform
    radio: "Radio | None" = None
    files: tuple[Path, ...] = ()

    @property
    def warnings(self) -> list[str]:
        """Sentences to show once, before the run."""
        warnings, waveform = list(self.source.info.warnings), self.waveform
        n_rx = self.source.info.n_channels
        if waveform.n_symbols > 2 and waveform.payload == "spatial" and n_rx < waveform.n_tx:
            warnings.append(
                f"{n_rx} RX cannot separate {waveform.n_tx} spatial streams: the CFO is right, but "
                "EVM and BER will be poor. Use `payload=interleaved` on both ends."
            )
        return warnings


def choose_source(
    given: Mapping[str, Any], paths: Sequence[Path] = ()
) -> "Profile | RecordingChoice":
    """The recording in `paths` if there are any, and else the radio that `given` describes."""
    if paths:
        return choose_recording(given, paths)
    for name in among(given, RECORDING):
        raise InputError(f"`{name}` describes a recording, and none is being read.")
    from mimo_cfo.hw_profiles.loader import resolve_profile

    return resolve_profile(**among(given, RADIO))


def choose_recording(given: Mapping[str, Any], paths: Sequence[Path]) -> RecordingChoice:
    described = among(given, (*RADIO, *SENDING, *RECORDING))
    for name in described.keys() - {field.name for field in fields(RecordingChoice)}:
        raise InputError(f"`{name}` needs a radio, and has no meaning for a recording.")
    return RecordingChoice(tuple(paths), **described)


def open_input(choice: "Profile | RecordingChoice", settings: Mapping[str, Any]) -> Input:
    """`settings` are `Waveform` fields; they override those stored with a recording."""
    opened = (
        _open_files(choice, settings)
        if isinstance(choice, RecordingChoice)
        else _open_profile(choice, resolve_waveform(settings, choice.waveform))
    )
    try:
        opened.waveform.check_receivable(opened.source.info.n_channels)
    except ValueError:
        opened.source.close()
        raise
    return opened


def _open_files(choice: RecordingChoice, settings: Mapping[str, Any]) -> Input:
    from mimo_cfo.radio.recordings.opening import open_choice

    recording = open_choice(choice)
    try:
        waveform = resolve_waveform(settings, recording.info.waveform)
    except ValueError:
        recording.close()
        raise
    return Input(recording, waveform, files=recording.files)


def _open_profile(profile: "Profile", waveform: Waveform) -> Input:
    if profile.link is None:
        from mimo_cfo.radio.soapy.radio import Radio

        radio = Radio(profile, n_rx=profile.n_rx, n_tx=0)
        return Input(radio.source(), waveform, radio)
    return Input(simulated_link(frame_stream(waveform), profile, waveform.n_tx), waveform)


def simulated_link(arrays: Iterable[np.ndarray], profile: "Profile", n_tx: int) -> "SimulatedLink":
    """The link that a simulated profile describes, carrying arrays at the frame's own level."""
    from mimo_cfo.radio.simulated.link import SimulatedLink

    assert profile.link is not None
    return SimulatedLink(
        arrays,
        profile.link,
        n_tx=n_tx,
        n_rx=profile.n_rx,
        sample_rate_hz=profile.sample_rate_hz,
        tuning=profile.tuning,
        antenna_power=ANTENNA_RMS**2,
    )

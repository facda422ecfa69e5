"""`mimo-cfo tx`: send frames through a radio, or write them to a file."""

import math
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from mimo_cfo.cli.flags import FORCE, RADIO, STOPPING, WAVEFORM, Flags, Given, flag, with_settings
from mimo_cfo.cli.terminal import say, show, stop_signals
from mimo_cfo.common.outputs import check_outputs
from mimo_cfo.common.settings import named
from mimo_cfo.common.units import format_si

if TYPE_CHECKING:
    import numpy as np

    from mimo_cfo.hw_profiles.profile import Profile
    from mimo_cfo.radio.sink import Sink
    from mimo_cfo.radio.soapy.sink import RadioSink
    from mimo_cfo.transmitter.waveform import Waveform

_FILE_FRAMES = 100


@with_settings
def tx(
    radio: Annotated[Given, RADIO.hiding("rx_gain_db", "n_rx", "sim")],
    waveform: Annotated[Given, WAVEFORM],
    given: Annotated[
        Given, STOPPING, Flags("Sending", named("inject_cfo_hz", "payload_file")), FORCE
    ],
    output: Annotated[
        Path | None,
        flag(
            "Outputs",
            f"Write to SigMF instead of a radio; {_FILE_FRAMES} frames by default.",
            "X.sigmf-meta",
        ),
    ] = None,
) -> None:
    """Send frames until stopped. Nothing goes on air unless a radio is named."""
    from mimo_cfo.hw_profiles.loader import resolve_profile
    from mimo_cfo.transmitter.own_payload import read_payload, require_payload
    from mimo_cfo.transmitter.waveform import resolve_waveform

    profile = resolve_profile(**radio)
    sent, path = resolve_waveform(waveform, profile.waveform), given.get("payload_file")
    require_payload(sent, payload := path and read_payload(sent, path))
    job = _Job(
        sent,
        payload,
        given.get("frames"),
        given.get("duration_s"),
        given.get("inject_cfo_hz", 0.0),
    )
    job.arrays(profile.sample_rate_hz)  # Refuses a CFO that would alias, before anything opens.
    with stop_signals() as stopping:
        if output is not None:
            _to_file(job, profile, output, "force" in given, stopping)
        elif profile.link is None:
            _to_radio(job, profile, stopping)
        else:
            show(
                f"The settings are valid: {job}. Nothing was sent: the simulated link has its own "
                "transmitter, which `mimo-cfo rx` runs. To send, name a radio with --profile or "
                "--device, or a file with --output."
            )


@dataclass(frozen=True)
class _Job:
    """What to send, and for how long."""

    waveform: "Waveform"
    payload: "np.ndarray | None"
    frames: int | None
    duration_s: float | None
    cfo_hz: float

    def __str__(self) -> str:
        waveform = self.waveform
        kind = "bare" if waveform.bare else f"{waveform.payload} {waveform.modulation.upper()}"
        kind = "own-payload" if waveform.own_samples else kind
        combs = ",".join(map(str, waveform.combs))
        turned = f", with a CFO of {format_si(self.cfo_hz, 'Hz', 9)}" if self.cfo_hz else ""
        return (
            f"{kind} frames from {waveform.n_tx} TX with {waveform.training.upper()} on combs "
            f"{combs}{turned}"
        )

    def arrays(self, rate_hz: float, default_frames: int | None = None) -> Iterable["np.ndarray"]:
        """The whole periods that fit the limits, and at least one."""
        from mimo_cfo.transmitter.injection import Injector
        from mimo_cfo.transmitter.stream import frame_stream

        counts = [self.frames] if self.frames else []
        if self.duration_s:
            periods = self.duration_s * rate_hz / self.waveform.frame_period
            counts.append(max(1, math.floor(periods + 1e-9)))
        frames = frame_stream(self.waveform, min(counts, default=default_frames), self.payload)
        return Injector(rate_hz, self.cfo_hz).rotate(frames)

    def whole_frames(self, n_samples: int) -> int:
        """How many frames lie wholly within the stream's first samples."""
        return (n_samples - self.waveform.frame_samples) // self.waveform.frame_period + 1


def _to_file(
    job: _Job, profile: "Profile", output: Path, force: bool, stopping: threading.Event
) -> None:
    from mimo_cfo.radio.recordings.sigmf_writer import SigmfSink, sigmf_paths
    from mimo_cfo.radio.source import SourceInfo

    check_outputs(sigmf_paths(output), force=force)
    info = SourceInfo(
        kind="simulated",
        name="mimo-cfo tx",
        sample_rate_hz=profile.sample_rate_hz,
        n_channels=job.waveform.n_tx,
        frequency_hz=profile.frequency_hz,
        waveform=job.waveform.to_dict(),
    )
    arrays = job.arrays(info.sample_rate_hz, _FILE_FRAMES)
    frames = job.whole_frames(_send(SigmfSink(output, info), arrays, stopping))
    show(f"Wrote {frames:,} frames on {info.n_channels} channels to {sigmf_paths(output)[0]}.")


def _to_radio(job: _Job, profile: "Profile", stopping: threading.Event) -> None:
    from mimo_cfo.radio.soapy.radio import Radio

    with Radio(profile, n_rx=0, n_tx=job.waveform.n_tx) as radio:
        told: list[str] = []

        def tell_warnings() -> None:
            for warning in radio.warnings[len(told) :]:
                told.append(warning)
                say(f"Warning: {warning}")

        tell_warnings()
        if stopping.is_set():  # Opening can take many seconds.
            show("Stopped before anything was sent.")
            return
        corrected = f" {profile.correction_ppm:+g} ppm" if profile.correction_ppm else ""
        say(
            f"Transmitting {job} at {format_si(radio.frequency_hz, 'Hz', 10)}{corrected}, "
            f"{format_si(radio.sample_rate_hz, 'S/s', 9)}, gain {radio.tx_gain_db:g} dB. "
            "Ctrl-C stops."
        )
        sink = radio.sink()
        n_samples = _send(sink, job.arrays(radio.sample_rate_hz), stopping, tell_warnings)
        show(f"Sent {job.whole_frames(n_samples):,} frames; {_describe_underflows(sink)}.")


def _describe_underflows(sink: "RadioSink") -> str:
    if sink.reports_underflows:
        return f"the radio reported {sink.underflows:,} underflows"
    text = "this driver does not report underflows"
    if sink.stalls:
        text += f", but this computer was too late for it at least {sink.stalls:,} times"
    return text


def _send(
    sink: "Sink",
    arrays: Iterable["np.ndarray"],
    stopping: threading.Event,
    meanwhile: Callable[[], None] = lambda: None,
) -> int:
    """Send until done or stopped, and return how many samples have left."""
    from mimo_cfo.transmitter.sender import Sender

    sender = Sender(sink, arrays)
    sender.start()
    try:
        while not sender.wait(0.1) and not stopping.is_set() and not sender.error:
            meanwhile()
    finally:
        sender.stop()
    meanwhile()
    if sender.error:
        raise sender.error
    return sender.samples_aired

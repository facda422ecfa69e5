"""`mimo-cfo tx`: send frames through a radio, or write them to a file."""

import math
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from mimo_cfo.cli.options import (
    Force,
    LimitFlags,
    RadioFlags,
    WaveformFlags,
    flag,
    with_flag_groups,
)
from mimo_cfo.cli.terminal import say, stop_signals
from mimo_cfo.outputs import check_outputs
from mimo_cfo.units import format_si

if TYPE_CHECKING:
    from mimo_cfo.radio.sink import Sink
    from mimo_cfo.transmitter.waveform import Waveform

_FILE_FRAMES = 100


@with_flag_groups
def tx(
    radio: RadioFlags,
    waveform: WaveformFlags,
    limits: LimitFlags,
    output: Annotated[
        Path | None,
        flag(
            "Outputs",
            f"Write to SigMF instead of a radio; {_FILE_FRAMES} frames by default.",
            "X.sigmf-meta",
        ),
    ] = None,
    force: Force = False,
) -> None:
    """Send frames until stopped. Nothing goes on air unless a radio is named."""
    from mimo_cfo.radio.recordings.sigmf_writer import SigmfSink, sigmf_paths
    from mimo_cfo.radio.soapy.radio import Radio
    from mimo_cfo.radio.source import SourceInfo

    settings, profile = waveform.waveform(), radio.resolve()
    with stop_signals() as stopping:
        if output is not None:
            check_outputs(sigmf_paths(output), force=force)
            info = SourceInfo(
                kind="simulated",
                name="mimo-cfo tx",
                sample_rate_hz=profile.sample_rate_hz,
                n_channels=settings.n_tx,
                frequency_hz=profile.frequency_hz,
                waveform=settings.to_dict(),
            )
            frames = _frame_count(limits, settings, info.sample_rate_hz) or _FILE_FRAMES
            sent = _send(SigmfSink(output, info), settings, frames, stopping)
            print(f"Wrote {sent:,} frames on {settings.n_tx} channels to {sigmf_paths(output)[0]}.")
        elif profile.link is not None:
            print(
                f"The settings are valid: {_describe(settings)}. Nothing was sent: the simulated "
                "link has its own transmitter, which `mimo-cfo rx` runs. To send, name a radio "
                "with --profile or --device, or a file with --output."
            )
        else:
            with Radio(profile, n_rx=0, n_tx=settings.n_tx) as opened:
                for warning in opened.warnings:
                    say(f"Warning: {warning}")
                carrier = format_si(opened.frequency_hz, "Hz", 10)
                say(
                    f"Transmitting {_describe(settings)} at {carrier}, "
                    f"{format_si(opened.sample_rate_hz, 'S/s', 9)}, gain {opened.tx_gain_db:g} dB. "
                    "Ctrl-C stops."
                )
                sink = opened.sink()
                limit = _frame_count(limits, settings, opened.sample_rate_hz)
                sent = _send(sink, settings, limit, stopping)
                print(f"Sent {sent:,} frames; the radio reported {sink.underflows:,} underflows.")


def _describe(waveform: "Waveform") -> str:
    kind = "bare" if waveform.bare else f"{waveform.payload} {waveform.modulation.upper()}"
    combs = ",".join(map(str, waveform.combs))
    return (
        f"{kind} frames from {waveform.n_tx} TX with {waveform.training.upper()} on combs {combs}"
    )


def _frame_count(limits: LimitFlags, waveform: "Waveform", sample_rate_hz: float) -> int | None:
    """The whole periods that fit the limits, and at least one."""
    counts = [limits.frames] if limits.frames else []
    if limits.duration:
        counts.append(
            max(1, math.floor(limits.duration * sample_rate_hz / waveform.frame_period + 1e-9))
        )
    return min(counts, default=None)


def _send(sink: "Sink", waveform: "Waveform", frames: int | None, stopping: threading.Event) -> int:
    """Send until done or stopped, and return the frames sent."""
    from mimo_cfo.transmitter.sender import Sender
    from mimo_cfo.transmitter.stream import frame_stream

    sender = Sender(sink, frame_stream(waveform, frames))
    sender.start()
    try:
        while not sender.wait(0.1) and not stopping.is_set():
            pass
    finally:
        sender.stop()
    if sender.error:
        raise sender.error
    return -(-sender.samples_sent // waveform.frame_period)

"""The phase as a plain column of seconds, which TimeLab, Stable32 and AllanTools read."""

import math
from pathlib import Path

import orjson

from mimo_cfo.common.errors import MimoCfoError
from mimo_cfo.common.outputs import write_file
from mimo_cfo.results.stability import Figures

PHASE_FILE_VERSION = 1


def write_phase(path: Path, figures: Figures | None) -> None:
    """Write the longest run alone, since those programs would read a break as a jump in phase."""
    run = figures.longest_run if figures else None
    if figures is None or run is None or run.slots < 2:
        raise MimoCfoError(
            f"There is no phase to write to {path}: it was never followed from one frame to the "
            "next. That takes full frames at a steady period, over a steady channel."
        )
    carrier_hz = figures.frequency_hz or 1.0
    unknown = "" if figures.frequency_hz else " (not known, so a deviation reads in hertz)"
    header = (
        f"mimo-cfo phase file, version {PHASE_FILE_VERSION}",
        "Phase of the transmitter less the receiver, in seconds: radians / (2 pi carrier_hz)",
        f"tau0_s: {float(run.step_s)!r}",
        f"carrier_hz: {carrier_hz!r}{unknown}",
        f"start_s: {float(run.start_s)!r}",
        f"frame_periods_per_point: {run.stride}",
        f"frames_interpolated: {run.slots - run.frames}",
        f"other_runs_left_out: {figures.runs - 1}",
    )
    seconds = run.phase_rad() / (math.tau * carrier_hz)
    column = orjson.dumps(seconds, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].replace(b",", b"\n")
    text = "".join(f"# {line}\n" for line in header).encode() + column + b"\n"
    write_file(path, text.replace(b"\n", b"\r\n"))  # TimeLab and Stable32 are Windows programs.

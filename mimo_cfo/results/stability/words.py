"""The stability figures in words, the same for the dashboard and the report."""

import math

from mimo_cfo.common.units import format_si
from mimo_cfo.results.stability.accumulator import Figures
from mimo_cfo.results.stability.antennas import AntennaPhase
from mimo_cfo.results.stability.phase_noise import PhaseNoise

PATH_CAVEAT = "The phase is that of both ends and, over the air, of the path between them."
NO_PHASE = (
    "The phase was not followed: that takes full frames at a steady period, one carrier, a steady "
    "channel, and a log that holds phase_rad."
)
_DEGREE = "\N{DEGREE SIGN}"


def runs_text(figures: Figures) -> str:
    """Such as `59.9 s in 2 runs`."""
    return f"{seconds_text(figures.followed_s)} in {figures.runs:,} run{'s' * (figures.runs != 1)}"


def seconds_text(seconds: float) -> str:
    return f"{seconds:,.0f} s" if seconds >= 100 else f"{seconds:.3g} s"


def band_text(low_hz: float, high_hz: float) -> str:
    return f"{format_si(low_hz, 'Hz', 3)} to {format_si(high_hz, 'Hz', 3)}"


def rms_phase_text(noise: PhaseNoise, low_hz: float, high_hz: float) -> str:
    """Such as `0.412° (floor 0.051°)`."""
    level, floor = map(math.degrees, noise.rms_rad(low_hz, high_hz))
    if math.isnan(level):
        return "not all measured"
    return f"{level:.3g}{_DEGREE} (floor {floor:.2g}{_DEGREE})"


def antenna_text(antenna: AntennaPhase) -> str:
    """Its latest phase against the first antenna."""
    if antenna.is_random:
        return "random"
    return f"{round(antenna.latest_deg, 1) + 0.0:+.1f}{_DEGREE}"


def antenna_drift_text(antenna: AntennaPhase) -> str | None:
    drift = antenna.drift_deg_per_s
    return drift.text(f"{_DEGREE}/s") if drift else None

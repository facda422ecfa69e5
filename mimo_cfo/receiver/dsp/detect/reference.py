"""Settle the integer CFO and the timing on the reference symbol.

The training symbol cannot tell offsets Q apart, nor one antenna from another when only one is
heard. The reference symbol is pseudo-random, so it yields a channel at the right offset only.
"""

import math
from typing import NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.detect.evidence import channel_evidence_nats, phases_only
from mimo_cfo.receiver.dsp.detect.offsets import Offsets
from mimo_cfo.receiver.dsp.detect.thresholds import NEAR_CFO, reference_nats
from mimo_cfo.receiver.dsp.estimate.delay_profile import path_span, pooled_profile, to_taps
from mimo_cfo.receiver.dsp.estimate.pilots import ReferencePlan, limit_spurs, reference_pilots
from mimo_cfo.receiver.dsp.runtime.vectors import TINY, energy, largest

# Nats taken off an offset per subcarrier of distance from the expected one. It only has to break
# ties: over the widest range it stays below half a nat.
_TIE_BREAK_NATS = 1e-4
# Cells either side of the paths that count toward their power. They hold all but 0.1 dB of a path's
# sidelobes, and the echoes too weak to show; more would only add noise.
_SIDELOBE_CELLS = 8
# A delay profile whose peak is this far above its mean needs no second opinion. Noise reaches 10,
# and a signal that is not the reference symbol passes 40 less than once in 10^13 tries.
_CLEAR_PEAK = 40.0


class Match(NamedTuple):
    """What the reference symbol says. `cfo` is NaN if no offset fits."""

    cfo: float
    delay: int
    """Samples from the window's start to the first path."""
    spread: int
    """Samples from the first path to the last."""
    level: float
    """Power of the paths, without noise or interference. Only ratios of it have a meaning."""


@kernel
def match_reference(
    plan: ReferencePlan, spectra: np.ndarray, offsets: Offsets, expected_cfo: float, reach: float
) -> Match:
    """Try the offsets, likeliest first, on the `(n_rx, N)` reference window.

    `spectra` is shifted down by `offsets.base`. Offsets further than `reach` from both 0 and
    `expected_cfo` are left out. Among equals the nearest to `expected_cfo` goes first, so a steady
    link needs one try however wide the range.
    """
    shifts, most_nats = offsets.shifts, offsets.nats[largest(offsets.nats)]
    order, count = np.full(shifts.size, -math.inf), 0
    near_count = 0
    for i in range(shifts.size):
        cfo = offsets.base + shifts[i]
        near_count += int(abs(cfo) <= NEAR_CFO)
        if min(abs(cfo), abs(cfo - expected_cfo)) <= reach:
            behind = offsets.nats[i] - most_nats  # near 0, so that a tie-break is not rounded away
            order[i] = behind - _TIE_BREAK_NATS * abs(cfo - expected_cfo)
            count += 1
    for _ in range(count):
        i = largest(order)
        order[i], cfo = -math.inf, offsets.base + shifts[i]
        needed = reference_nats(near_count if abs(cfo) <= NEAR_CFO else shifts.size, plan.cells)
        if _evidence_nats(plan, spectra, shifts[i]) > needed:
            return _read_paths(plan, spectra, shifts[i], cfo)[0]
    return Match(math.nan, 0, 0, 0.0)


@kernel
def confirm_reference(plan: ReferencePlan, spectra: np.ndarray, cfo: float) -> Match:
    """The same for one likely offset, by which `spectra` is shifted. A clear peak settles it."""
    match, is_clear = _read_paths(plan, spectra, 0, cfo)
    if is_clear or _evidence_nats(plan, spectra, 0) > reference_nats(1, plan.cells):
        return match
    return Match(math.nan, 0, 0, 0.0)


@kernel
def _evidence_nats(plan: ReferencePlan, spectra: np.ndarray, shift: int) -> float:
    pilots = reference_pilots(plan, spectra, shift)
    return channel_evidence_nats(plan.inverse_fft, pilots, plan.unscramble.shape[1])


@kernel
def _read_paths(
    plan: ReferencePlan, spectra: np.ndarray, shift: int, cfo: float
) -> tuple[Match, bool]:
    """Timing and level from the channel at the pilots, and whether its strongest path is clear."""
    pilots = reference_pilots(plan, spectra, shift)
    n_rx, n_tx, _ = pilots.shape
    received = np.full(n_rx, TINY)  # stands in for the noise, which it can only exceed
    for rx in range(n_rx):
        for tx in range(n_tx):
            link = pilots[rx, tx, : plan.unscramble.shape[1]]
            limit_spurs(link)
            received[rx] += energy(link) / n_tx
    taps = to_taps(plan.inverse_fft, pilots)
    prefix_cells = round(plan.prefix / plan.cell_samples)
    profile = pooled_profile(taps, received)
    is_clear = profile[largest(profile)] > _CLEAR_PEAK
    if not is_clear:
        profile = _clearer_profile(plan, pilots, profile)
    first, spread = path_span(profile, n_rx * n_tx, prefix_cells)
    # The profile is circular, and the window was placed for a delay of half the prefix.
    lowest = round(plan.prefix / 2 / plan.cell_samples) - plan.cells // 2
    delay = round((lowest + (first - lowest) % plan.cells) * plan.cell_samples)
    level = _path_power(taps, first, spread, n_tx * plan.cells * received.sum())
    return Match(cfo, delay, round(spread * plan.cell_samples), level), is_clear


@kernel
def _clearer_profile(plan: ReferencePlan, pilots: np.ndarray, profile: np.ndarray) -> np.ndarray:
    """The pilots' delay `profile`, or that of their phases if it has the higher peak.

    An interferer that spares part of the band drowns the first, and leaves paths in the second.
    Both have a mean of 1.
    """
    peak = profile[largest(profile)]
    received = np.full(pilots.shape[0], float(plan.unscramble.shape[1]))
    of_phases = pooled_profile(to_taps(plan.inverse_fft, phases_only(pilots)), received)
    return of_phases if of_phases[largest(of_phases)] > peak else profile


@kernel
def _path_power(taps: np.ndarray, first: int, spread: int, total: float) -> float:
    """The part of the taps' `total` energy that the paths hold.

    Noise is even over the delays. So it is the energy from the `first` path to the last, less what
    the other delays show that noise puts there.
    """
    cells = taps.shape[2]
    width = min(spread + 1 + 2 * _SIDELOBE_CELLS, cells // 2)
    low = (first - min(_SIDELOBE_CELLS, width // 4)) % cells
    high, inside = low + width, 0.0
    for rx in range(taps.shape[0]):
        for tx in range(taps.shape[1]):
            link = taps[rx, tx]
            inside += energy(link[low:high]) + energy(link[: max(0, high - cells)])
    return max(inside - (total - inside) * width / (cells - width), TINY)

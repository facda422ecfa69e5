"""What a look at the stored values tells: where the converter clips, and whether they are polar.

A 12-bit converter's counts in a 16-bit file look like a weak 16-bit signal until they clip. So a
narrower range is believed only where values pile up at its ends. Floats that go beyond 1 are given
a wider range. In this way nothing is called clipping without evidence.
"""

import math

import numpy as np

from mimo_cfo.radio.recordings.recording import Contents

# Pieces spread evenly through the file are looked at. In a compressed file they are all near its
# start, since everything before a piece must be unpacked.
_PIECES = 64
_PIECE_SAMPLES = 1024
_UNPACKED_SAMPLES = 1 << 20

_NEAR = 0.98  # A rail lies this close below a power of two: 2047 of 2048, or 127 of 128.
_LEAST_AT_EACH_RAIL = 8  # The one peak of a repeated, noiseless frame is no rail.
# Clipped noise has about four times as many values on the rails as in the 2 % below them, and more
# the harder it clips. Unclipped noise has fewer.
_PILE_UP = 2
_NARROWEST_COUNTS = 128  # 8 bits. The few codes of a weak signal would pass for rails.
_WORD_RANGES = (2.0**15, 2.0**23, 2.0**31)
_OVERSHOOT = 1.05  # A filter after the converter can take a float a little past 1.
_STRAY_SHARE = 1e-4  # Rarer values beyond the range are glitches, and do not set it.
_HEADROOM = 4  # for peaks in the parts of the file that were not looked at
_ABSURD = 1e12
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
_PILED_UP = "its values pile up there"
_PHASE_RANGES = ((-math.pi, math.pi), (0, math.tau), (-180, 180), (0, 360))


def looks_polar(values: np.ndarray) -> bool:
    """Whether the values read as Q fill one turn exactly, while those read as I keep one sign."""
    first, second = values[::2], values[1::2]
    if not values.size or 0.05 < np.mean(first < 0) < 0.95:
        return False
    ends = float(second.min()), float(second.max())
    one_turn = any(np.allclose(ends, turn, rtol=0, atol=turn[1] / 50) for turn in _PHASE_RANGES)
    return one_turn and not _whole(second)  # Unsigned counts could span 0 to 360 by chance.


def find_full_scale(values: np.ndarray, unit: float) -> tuple[float, str] | None:
    """The full scale in stored units and the reason for it; None to keep the type's own range."""
    with np.errstate(invalid="ignore"):
        valid = np.abs(values) < _ABSURD
    if not valid.size or np.count_nonzero(valid) < 0.99 * valid.size:
        return None  # Most likely the wrong format, which the receiver will say.
    values = (values if valid.all() else values[valid]) * np.float32(unit)
    peak = float(max(values.max(), -values.min()))
    if not peak:
        return None
    power_of_two = 2.0 ** math.ceil(math.log2(peak))
    if unit == 1 and np.count_nonzero(np.abs(values) > _OVERSHOOT) <= _STRAY_SHARE * values.size:
        # Floats of the usual range, which may be a narrow converter's counts over 32768.
        narrow = peak <= 0.5 and _whole(values * 2**15) and peak * 2**15 >= _NARROWEST_COUNTS
        at_rails = narrow and _piles_up(values, power_of_two)
        return (power_of_two, _PILED_UP) if at_rails else None
    if peak >= _NEAR * _NARROWEST_COUNTS and _piles_up(values, power_of_two):
        return None if power_of_two == unit else (power_of_two, _PILED_UP)
    if unit != 1:
        return None
    if _piles_up(values, peak):
        return peak, _PILED_UP
    if _whole(values) and peak < _WORD_RANGES[-1]:
        word_range = next(limit for limit in _WORD_RANGES if peak <= limit)
        return word_range, f"it holds a converter's counts, seen up to {peak:.0f}"
    return _HEADROOM * power_of_two, f"its values reach {peak:.3g} with no sign of a limit"


def some_values(contents: Contents) -> np.ndarray:
    """I and Q values as the store gives them: all of a short file, or pieces of a long one."""
    store, most = contents.store, _PIECES * _PIECE_SAMPLES
    if not store.n_samples:
        return np.empty(0, np.float32)
    if store.n_samples <= most:
        pieces = [store.read(0, store.n_samples)]
    else:
        span = min(store.n_samples, _UNPACKED_SAMPLES) if contents.compressed else store.n_samples
        step = span // _PIECES
        # Evenly spaced pieces could all fall in the silence between frames, so each is shifted.
        shifts = np.arange(_PIECES) * _GOLDEN_RATIO % 1 * (step - _PIECE_SAMPLES)
        starts = (index * step + int(shift) for index, shift in enumerate(shifts))
        pieces = [store.read(start, _PIECE_SAMPLES) for start in starts]
    return np.concatenate([piece.ravel("K") for piece in pieces]).view(np.float32)


def _whole(values: np.ndarray) -> bool:
    return bool(np.array_equal(values, np.rint(values)))


def _piles_up(values: np.ndarray, limit: float) -> bool:
    """Whether the largest and smallest values are rails just inside `limit`."""
    near = values[np.abs(values) >= _NEAR * limit]
    if not near.size or not near.min() < 0 < near.max():
        return False
    at_rails = [np.count_nonzero(near == rail) for rail in (near.min(), near.max())]
    below = near.size - sum(at_rails)
    return bool(min(at_rails) >= _LEAST_AT_EACH_RAIL and sum(at_rails) >= _PILE_UP * below)

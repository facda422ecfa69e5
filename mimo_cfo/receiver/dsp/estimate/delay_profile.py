"""Read a circular power delay profile: where the paths lie, and where to put the FFT window."""

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.estimate.significance import PATH_SIGMAS, noise_ceiling
from mimo_cfo.receiver.dsp.runtime.fft import run_fft
from mimo_cfo.receiver.dsp.runtime.vectors import largest, power

FIRST_PATH_LEVEL = 0.1
"""Share of the strongest path's power that the first path must have. Less would mistake the -13 dB
sidelobes of a path between two taps for earlier paths."""
# The same for the last path. It is lower since a sidelobe only widens the spread a little, whereas
# an echo that is overlooked may fall outside the prefix. At -25 dB that does next to no harm.
_LAST_PATH_LEVEL = 0.003


@kernel
def to_taps(inverse_fft: int, pilots: np.ndarray) -> np.ndarray:
    """From `(row, n_tx, size)` pilots to as many taps: an unscaled inverse transform of each."""
    taps = np.empty(pilots.shape, np.complex64)
    for row in range(pilots.shape[0]):
        for tx in range(pilots.shape[1]):
            run_fft(inverse_fft, pilots[row, tx], taps[row, tx])
    return taps


@kernel
def pooled_profile(taps: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """`(size,)` tap power over noise, averaged over the links of the `noise.size` antennas."""
    n_tx, size = taps.shape[1:]
    profile = np.zeros(size, np.float32)
    for rx in range(noise.size):
        gain = np.float32(1 / (noise[rx] * noise.size * n_tx))
        for tx in range(n_tx):
            for d in range(size):
                profile[d] += gain * power(taps[rx, tx, d])
    return profile


@kernel
def path_span(profile: np.ndarray, links: int, reach: int) -> tuple[int, int]:
    """The first path's tap, in [-size / 2, size / 2), and the taps from it to the last path.

    `profile` is an average over `links` links in which noise is at most 1. Paths are sought
    within `reach` taps of the strongest.
    """
    size = profile.size
    peak = largest(profile)
    noise = noise_ceiling(float(links), PATH_SIGMAS)
    reach = min(reach, (size - 1) // 2)
    first = last = peak
    for d in range(peak - reach, peak + reach + 1):
        level = profile[d % size]
        if level > max(noise, _LAST_PATH_LEVEL * profile[peak]):
            last = max(last, d)
            strong = level > FIRST_PATH_LEVEL * profile[peak]
            # On a path's rising flank the next tap is higher, and is the one to take.
            if d < first and strong and level >= profile[(d + 1) % size]:
                first = d
    return (first + size // 2) % size - size // 2, last - first


@kernel
def centred_window(start: int, spread: int, prefix: int) -> int:
    """The FFT window's first sample, for paths that begin at `start` and last `spread` samples.

    The prefix that they leave free is shared out evenly before and after them.
    """
    return start + prefix - max(0, prefix - spread) // 2

"""Read a circular power delay profile: is it a channel's, and where does the channel lie?"""

import math

import numpy as np

from mimo_cfo.receiver.dsp.detect.thresholds import noise_ceiling
from mimo_cfo.receiver.dsp.runtime.compiled import kernel
from mimo_cfo.receiver.dsp.runtime.fft import run_fft
from mimo_cfo.receiver.dsp.runtime.vectors import TINY, largest, power

_FIRST_PATH_LEVEL = 0.1  # above the -13 dB sidelobes of a path between two taps
_LAST_PATH_LEVEL = 0.003
_WIDEST_WINDOW = 64


@kernel
def to_taps(plan: int, pilots: np.ndarray) -> np.ndarray:
    """Inverse transform each link of `(row, n_tx, size)`."""
    taps = np.empty(pilots.shape, np.complex64)
    for row in range(pilots.shape[0]):
        for tx in range(pilots.shape[1]):
            run_fft(plan, pilots[row, tx], taps[row, tx])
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
def _concentration_nats(profile: np.ndarray, pilots: float) -> float:
    """Evidence that the profile is a channel's: minus the log of Chernoff's bound on the chance
    that noise on `pilots` independent subcarriers packs as much energy into as few taps.

    A window grows from the peak toward the stronger side and is scored at each power of two.
    """
    size = profile.size
    total = np.float32(TINY)
    for d in range(size):
        total += profile[d]
    low = high = largest(profile)
    inside = float(profile[low])
    best = 0.0
    for width in range(1, min(size // 2, _WIDEST_WINDOW) + 1):
        if width & (width - 1) == 0:
            expected, share = width / size, min(inside / float(total), 1 - 1e-6)
            if share > expected:
                best = max(
                    best,
                    (1 - expected) * math.log((1 - expected) / (1 - share))
                    - expected * math.log(share / expected),
                )
        # Indices run from -size, which wraps. Two taps are compared, to step over an empty one.
        above = high + 1 - size if high + 1 >= size // 2 else high + 1
        if profile[low - 1] + profile[low - 2] > profile[above] + profile[above + 1]:
            low -= 1
            inside += profile[low]
        else:
            high += 1
            inside += profile[above]
    return pilots * best


@kernel
def channel_evidence_nats(plan: int, pilots: np.ndarray, count: int) -> float:
    """Evidence that `(n_rx, n_tx, size)` pilots, `count` to a link, come from a channel.

    Only their phases are used. Then any signal that is not the known sequence scores like white
    noise, however its power is spread over frequency. RX antennas count as one look, since
    interference reaches them all alike; TX antennas have subcarriers of their own. The best link
    is tried alone too, in case the rest are dead.
    """
    n_rx, n_tx, _ = pilots.shape
    phases = np.empty(pilots.shape, np.complex64)
    source, target = pilots.reshape(pilots.size), phases.reshape(pilots.size)
    for i in range(source.size):
        gain = np.float32(1) / np.sqrt(power(source[i]) + np.float32(TINY))
        target[i] = complex(source[i].real * gain, source[i].imag * gain)
    taps = to_taps(plan, phases)
    profile = pooled_profile(taps, np.ones(n_rx))
    peak, best_rx, best_tx = largest(profile), 0, 0
    for rx in range(n_rx):
        for tx in range(n_tx):
            if power(taps[rx, tx, peak]) > power(taps[best_rx, best_tx, peak]):
                best_rx, best_tx = rx, tx
    together = _concentration_nats(profile, float(count * n_tx))
    for d in range(profile.size):
        profile[d] = power(taps[best_rx, best_tx, d])
    return max(together, _concentration_nats(profile, float(count)))


@kernel
def path_span(profile: np.ndarray, links: int, reach: int) -> tuple[int, int]:
    """The first path's tap, in [-size / 2, size / 2), and the taps from it to the last path.

    `profile` is an average over `links` links in which noise is at most 1. Paths are sought
    within `reach` taps of the strongest.
    """
    size = profile.size
    peak = largest(profile)
    noise = noise_ceiling(float(links), 4.5)
    reach = min(reach, (size - 1) // 2)
    first = last = peak
    for d in range(peak - reach, peak + reach + 1):
        level = profile[d % size]
        if level > max(noise, _LAST_PATH_LEVEL * profile[peak]):
            last = max(last, d)
            strong = level > _FIRST_PATH_LEVEL * profile[peak]
            if d < first and strong and level >= profile[(d + 1) % size]:
                first = d
    return (first + size // 2) % size - size // 2, last - first

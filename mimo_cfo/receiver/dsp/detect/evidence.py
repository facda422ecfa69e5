"""Test whether pilots, divided by what was sent, are a radio channel.

A channel has a short impulse response. Anything that is not the known sequence leaves random
phases on the pilots, whose inverse transform is spread evenly over all delays.
"""

import math

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.detect.thresholds import WIDEST_WINDOW
from mimo_cfo.receiver.dsp.estimate.delay_profile import pooled_profile, to_taps
from mimo_cfo.receiver.dsp.runtime.vectors import TINY, largest, power

_MOST_SHARE = 1 - 1e-6  # single precision tells no share nearer to 1, whose logarithm would blow up


@kernel
def channel_evidence_nats(inverse_fft: int, pilots: np.ndarray, count: int) -> float:
    """Evidence that `(n_rx, n_tx, size)` pilots, `count` to a link, come from a channel.

    Only their phases are used. Then any other signal scores like white noise, however its power is
    spread over frequency. RX antennas do not multiply the evidence, since one interferer reaches
    them all alike; TX antennas do, since each has subcarriers of its own. The best link is tried
    alone too, in case the rest are dead or late.
    """
    n_rx, n_tx, _ = pilots.shape
    taps = to_taps(inverse_fft, phases_only(pilots))
    profile = pooled_profile(taps, np.ones(n_rx))
    peak, best_rx, best_tx = largest(profile), 0, 0
    for rx in range(n_rx):
        for tx in range(n_tx):
            if power(taps[rx, tx, peak]) > power(taps[best_rx, best_tx, peak]):
                best_rx, best_tx = rx, tx
    together = count * n_tx * _concentration(profile)
    for d in range(profile.size):
        profile[d] = power(taps[best_rx, best_tx, d])
    return max(together, count * _concentration(profile))


@kernel
def phases_only(pilots: np.ndarray) -> np.ndarray:
    """The pilots, each scaled to magnitude 1. Zeros stay 0."""
    phases = np.empty(pilots.shape, np.complex64)
    source, target = pilots.reshape(pilots.size), phases.reshape(pilots.size)
    for i in range(source.size):
        gain = np.float32(1) / np.sqrt(power(source[i]) + np.float32(TINY))
        target[i] = complex(source[i].real * gain, source[i].imag * gain)
    return phases


@kernel
def _concentration(profile: np.ndarray) -> float:
    """Nats per pilot that a circular delay profile gives for being a channel's.

    Noise puts a share e = width / size of its energy into a window. By Chernoff's bound, the chance
    that K pilots of noise put a share s > e there is below exp(-K D), with
    D = (1 - e) log((1 - e) / (1 - s)) - e log(s / e). A window grows from the peak toward the
    stronger side, and is scored at every width that is a power of two. Returns the largest D.
    """
    size = profile.size
    total = np.float32(TINY)
    for d in range(size):
        total += profile[d]
    low = high = largest(profile)
    inside = float(profile[low])
    best = 0.0
    for width in range(1, min(size // 2, WIDEST_WINDOW) + 1):
        if width & (width - 1) == 0:
            e, s = width / size, min(inside / float(total), _MOST_SHARE)
            if s > e:
                best = max(best, (1 - e) * math.log((1 - e) / (1 - s)) - e * math.log(s / e))
        # Negative indices wrap by themselves, so `above` is made negative before it can overrun.
        # Two taps are compared on each side, so that one empty tap does not stop the growth.
        above = high + 1 - size if high + 1 >= size // 2 else high + 1
        if profile[low - 1] + profile[low - 2] > profile[above] + profile[above + 1]:
            low -= 1
            inside += float(profile[low])
        else:
            high += 1
            inside += float(profile[above])
    return best

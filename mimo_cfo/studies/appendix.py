"""The curves of the paper's Appendix II (its figure 5): how combs leak into the ICFO's metric."""

import numpy as np

from mimo_cfo.transmitter.training import training_spectrum
from mimo_cfo.transmitter.waveform import Waveform

WAVEFORM = Waveform(combs=(3, 4, 7), bare=True)
# The paper's mu, mu' and mu'', on combs 3, 7 and 4.
_SENDER, _OBSERVED, _OTHER = 0, 2, 1


def appendix_curves() -> dict[str, np.ndarray]:
    """Columns over the residual offset r, in spacings, for TS0 and taps l = l' = 0.

    `own` is M^(mu, mu', mu), `cross` is |M^(mu, mu', mu'')| and `zeta` their ratio, each from the
    matrices' definition. Those ending in `_formula` are eqs. (44) to (46).
    """
    size, spacing, period = WAVEFORM.fft_size, WAVEFORM.comb_spacing, WAVEFORM.pilots_per_comb
    combs, n_tx = WAVEFORM.combs, WAVEFORM.n_tx
    # The grid steps over whole offsets, where the formulas read 0 / 0.
    offset = (np.arange(100 * spacing) + 0.5) / 100 - spacing // 2
    training = np.fft.ifft(training_spectrum(WAVEFORM), norm="ortho")
    turns = np.exp(2j * np.pi * np.outer(offset, np.arange(size)) / size)
    sender, other = (
        np.fft.fft(turns * training[tx], norm="ortho")[:, combs[_OBSERVED] :: spacing]
        for tx in (_SENDER, _OTHER)
    )
    own, cross = np.vecdot(sender, sender).real, abs(np.vecdot(sender, other))

    alpha = abs(np.vdot(training[_SENDER, :period], training[_OTHER, :period]))
    theta = 2 * np.pi * (combs[_OBSERVED] - combs[_SENDER] - offset) / spacing
    half_psi = np.pi * (combs[_OTHER] - combs[_SENDER]) / spacing
    ripple = (1 - np.cos(spacing * theta)) / spacing
    cotangents = 1 / np.tan(half_psi) - 1 / np.tan(theta / 2)
    return {
        "offset_subcarriers": offset,
        "own": own,
        "cross": cross,
        "zeta": own / cross,
        "own_formula": period / n_tx * ripple / (1 - np.cos(theta)),
        "cross_formula": alpha * ripple / abs(np.cos(half_psi) - np.cos(theta - half_psi)),
        "zeta_formula": period / (n_tx * alpha) * abs(np.sin(half_psi) * cotangents),
    }

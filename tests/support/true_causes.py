"""The causes that are true of a drawn link, found without the diagnosis."""

import numpy as np
from scipy.special import erfc

from tests.support.random_benches import FAULTS

_ORDINARY_FLAWS = 10**-3.3
"""What a sound receiver's own flaws add to its noise, over the signal."""
_NOTICEABLE_BER = 5e-4
"""Half the limit of the rule, since the formula knows the channel and the receiver does not."""
_REAL_LOSS = 10**0.5
_CLIPPED = 5e-4


def true_causes(faults, bench, samples):
    """Those of its faults, and what its room or its level brings about by chance."""
    causes = {FAULTS[fault].cause for fault in faults} | room_causes(bench)
    if (np.abs(samples.view("f4")) > 0.99).mean(axis=1).max() > _CLIPPED:
        causes.add("clipping")
    return causes


def room_causes(bench):
    """A Rayleigh room can fade so deeply, or be so ill-conditioned, that sound radios lose bits."""
    noise = 10 ** (-bench.snr_db / 10) + _ORDINARY_FLAWS
    rounding = 4.0 ** (1 - bench.bits) / 6 / 10 ** (bench.level_dbfs / 10)
    causes = set()
    for frame in range(bench.frames if bench.doppler_hz else 1):
        taps = bench.taps_at_reference(frame)
        ber, loss = _ber_and_loss(taps, noise + rounding, bench.waveform.modulation)
        if ber > _NOTICEABLE_BER and loss > _REAL_LOSS:
            causes.add("ill_conditioned")
        if ber > _NOTICEABLE_BER and (rounding < 2 * noise or bench.level_dbfs > -21):
            causes.add("low_snr")
    return causes


def _ber_and_loss(taps, noise, modulation):
    """Of the worst stream, with an unbiased MMSE equaliser. The loss is that of separating it."""
    channel = np.fft.fft(taps, 1024)[..., np.r_[-448:0, 1:448]].transpose(2, 0, 1)
    gram = channel.conj().swapaxes(1, 2) @ channel / noise
    errors = np.einsum("ktt->kt", np.linalg.inv(gram + np.eye(taps.shape[1]))).real
    snrs, alone = 1 / errors - 1, np.einsum("ktt->kt", gram).real
    share, distance = {"qpsk": (1 / 2, 1 / 2), "16qam": (3 / 8, 1 / 10)}[modulation]
    bers = share * erfc(np.sqrt(distance * snrs))
    return bers.mean(axis=0).max(), ((1 / snrs).mean(axis=0) / (1 / alone).mean(axis=0)).max()

"""Measure frames that are too weak to be found one by one, and say how much gain they need."""

import math

import numpy as np

from mimo_cfo.receiver.diagnosis.finding import Diagnosis, Faint, Finding
from mimo_cfo.receiver.diagnosis.fit.folding import fold
from mimo_cfo.receiver.diagnosis.fit.maths import TINY
from mimo_cfo.receiver.diagnosis.fit.unlocked import receive_once
from mimo_cfo.receiver.diagnosis.rules.words import AVOID
from mimo_cfo.transmitter.waveform import Waveform

_FEWEST_PERIODS, _MOST_PERIODS = 4, 256
# Of one channel and of all together. The second is 134 MB, and the first bounds the time taken.
_MOST_SAMPLES, _MOST_VALUES = 1 << 22, 1 << 24
_LOCK_SNR_DB = -5.0  # From here nearly every frame is found, so weakness is no reason for no lock.
_GOOD_SNR_DB = 20.0
_BURSTS_DB = 3.0  # from here bursts bring more power than everything that is there between them
_SEGMENT = 256


def folded_samples(waveform: Waveform, n_rx: int) -> int:
    """How many samples of each channel `find_faint_frames` can use."""
    room = min(_MOST_SAMPLES, _MOST_VALUES // n_rx) // waveform.frame_period
    return min(room, _MOST_PERIODS) * waveform.frame_period * (room >= _FEWEST_PERIODS)


def find_faint_frames(waveform: Waveform, samples: np.ndarray, rate_hz: float) -> Diagnosis | None:
    """From `(n_rx, n)` finite samples with no gap, in which the receiver found no frame.

    Only a frame that the receiver finds in the folded samples counts, so another signal passes
    for ours as seldom as it does in the stream.
    """
    if samples.shape[1] < _FEWEST_PERIODS * waveform.frame_period:
        return None
    folded = fold(samples, waveform.frame_period)
    frames = receive_once(waveform, folded.samples, rate_hz).frames if folded else []
    if not (folded and frames) or (snr_db := frames[0].snr_db) is None:
        return None
    faint = Faint(round(snr_db - 10 * math.log10(folded.periods), 1), frames[0].cfo_hz)
    if faint.snr_db > _LOCK_SNR_DB:
        return None
    if (rise_db := _burst_rise_db(samples)) > _BURSTS_DB and faint.snr_db + rise_db > _LOCK_SNR_DB:
        advice = (
            f"Adding up {folded.periods} periods shows our frames, at a CFO of "
            f"{round(faint.cfo_hz):+,} Hz. The bursts raise the mean power by {rise_db:.0f} dB. "
            f"{AVOID}"
        )
        return Diagnosis(
            (Finding("interference", "Another signal's bursts hide the frames", advice),)
        )
    advice = (
        f"Adding up {folded.periods} periods shows them at an SNR of {faint.snr_db:.0f} dB and a "
        f"CFO of {round(faint.cfo_hz):+,} Hz, so the rate and the training are right. They need "
        f"{math.ceil(_LOCK_SNR_DB - faint.snr_db)} dB more to lock, and "
        f"{math.ceil(_GOOD_SNR_DB - faint.snr_db)} dB more for a good link. Raise `tx_gain_db`, or "
        "`rx_gain_db` if that is low, or take out attenuation."
    )
    return Diagnosis((Finding("low_snr", "Our frames are under the noise", advice),), faint=faint)


def _burst_rise_db(samples: np.ndarray) -> float:
    """The mean power over that of the quietest quarter of the time, both without DC."""
    segments = samples[:, : samples.shape[1] // _SEGMENT * _SEGMENT]
    powers = sum(row.reshape(-1, _SEGMENT).var(axis=1) for row in segments)
    return 10 * math.log10((np.mean(powers) + TINY) / (np.quantile(powers, 0.25) + TINY))

"""What the analogue parts of a transmitter and of a receiver do to the samples."""

from math import cos, exp, pi, radians, sin, sqrt

import numpy as np

from mimo_cfo.hw_profiles.link import LinkSettings
from mimo_cfo.radio.simulated.cables import amplitude, by_antenna
from mimo_cfo.radio.simulated.sample_loops import add_white_noise, block_dc


def _flaw_scales(settings: LinkSettings, count: int) -> list[float]:
    return [amplitude(level_db) for level_db in by_antenna(settings.antenna_flaws_db, count)]


def _unbalance(samples: np.ndarray, gain_db: float, phase_deg: float) -> None:
    """Q becomes g (Q cos(phase) + I sin(phase)), in place."""
    if gain_db or phase_deg:
        gain, phase = 10 ** (gain_db / 20), radians(phase_deg)
        samples.imag = gain * cos(phase) * samples.imag + gain * sin(phase) * samples.real


def _add_dc(samples: np.ndarray, level_dbc: float | None, signal_power: float) -> None:
    if level_dbc is not None:
        samples += (1 + 1j) * sqrt(signal_power / 2 * 10 ** (level_dbc / 10))


def _delay_q(samples: np.ndarray, lag_samples: float) -> None:
    """In place, and in a circle: each array ends in the silence or in the frame's own start."""
    count = samples.shape[1]
    if lag_samples and count:
        delay = np.exp(-2j * pi * lag_samples * np.fft.rfftfreq(count))
        samples.imag = np.fft.irfft(np.fft.rfft(samples.imag) * delay, count)


def apply_transmitter(
    sent: np.ndarray, settings: LinkSettings, antenna_power: float, sample_rate_hz: float
) -> np.ndarray:
    """`(channel, n)` after the sender's numbers, its mixer and its amplifier.

    `sent` begins with a frame or holds none, and is not written to.
    """
    levels = settings.tx_wrap_db, settings.tx_lo_leak_dbc, settings.tx_backoff_db
    errors = settings.tx_q_lag_samples, settings.tx_iq_gain_db, settings.tx_iq_phase_deg
    if all(level is None for level in levels) and not any(errors) and not settings.tx_sag_db:
        return sent
    samples = sent.astype(np.complex64, "C")
    if settings.tx_wrap_db is not None:
        limit = sqrt(antenna_power) * 10 ** (settings.tx_wrap_db / 20)
        values = samples.view(np.float32)
        values -= 2 * limit * np.rint(values / (2 * limit))
    _delay_q(samples, settings.tx_q_lag_samples)
    for row, scale in zip(samples, _flaw_scales(settings, len(samples)), strict=True):
        _unbalance(row, scale * settings.tx_iq_gain_db, scale * settings.tx_iq_phase_deg)
        _add_dc(row, settings.tx_lo_leak_dbc, scale**2 * antenna_power)
    if settings.tx_backoff_db is not None:
        # Rapp's amplifier with smoothness 2: x / (1 + (|x| / saturation)^4)^(1/4).
        saturated_power = antenna_power * 10 ** (settings.tx_backoff_db / 10)
        drive = (samples.real**2 + samples.imag**2) / saturated_power
        samples *= 1 / np.sqrt(np.sqrt(1 + drive**2))
    if settings.tx_sag_db:
        elapsed = np.arange(samples.shape[1], dtype=np.float32)
        warmth = 1 - np.exp(-elapsed / (settings.tx_sag_time_s * sample_rate_hz))
        samples *= 10 ** (-settings.tx_sag_db / 20 * warmth)
    return samples


class DcBlocker:
    """A high-pass filter with one pole, which carries on from block to block."""

    def __init__(self, n_channels: int, sample_rate_hz: float) -> None:
        self._sample_rate_hz = sample_rate_hz
        self._means = np.zeros(n_channels, complex)

    def apply(self, samples: np.ndarray, corner_hz: float) -> None:
        if corner_hz:
            block_dc(samples, 1 - exp(-2 * pi * corner_hz / self._sample_rate_hz), self._means)


def apply_receiver(
    samples: np.ndarray,
    settings: LinkSettings,
    signal_power: float,
    rng: np.random.Generator,
    blocker: DcBlocker,
) -> None:
    """Noise, the mixer, the DC blocker, gain and the ADC, on `(channel, n)` complex64 in place.

    Levels refer to `signal_power`.
    """
    if settings.snr_db is not None:
        # Drawn in time order, so that the noise does not depend on where blocks end.
        draws = rng.bit_generator.random_raw(samples.size).view(np.uint32)
        add_white_noise(draws, signal_power * 10 ** (-settings.snr_db / 10), samples)
    for row, scale in zip(samples, _flaw_scales(settings, len(samples)), strict=True):
        _unbalance(row, scale * settings.iq_gain_db, scale * settings.iq_phase_deg)
    if settings.second_order_dbc is not None:
        detection = 10 ** (settings.second_order_dbc / 20) / sqrt(signal_power)
        samples.real += detection * (samples.real**2 + samples.imag**2)
    _add_dc(samples, settings.dc_dbc, signal_power)
    blocker.apply(samples, settings.dc_notch_hz)
    if (swapped := settings.swapped_iq_rx) is not None:
        samples[swapped] = 1j * samples[swapped].conj()

    values = samples.view(np.float32)
    if settings.gain_db:
        values *= 10 ** (settings.gain_db / 20)
    if settings.adc_bits is not None:
        full_scale = 2.0 ** (settings.adc_bits - 1)
        values *= full_scale
        np.rint(values, out=values)
        np.clip(values, -full_scale, full_scale - 1, out=values)
        values *= 1 / full_scale

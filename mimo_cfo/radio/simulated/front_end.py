"""What the analogue parts of a transmitter and of a receiver do to the samples."""

from math import cos, radians, sin, sqrt

import numpy as np

from mimo_cfo.hw_profiles.link import LinkSettings
from mimo_cfo.radio.simulated.sample_loops import add_white_noise


def _unbalance(samples: np.ndarray, gain_db: float, phase_deg: float) -> None:
    """Q becomes g (Q cos(phase) + I sin(phase)), in place."""
    if gain_db or phase_deg:
        gain, phase = 10 ** (gain_db / 20), radians(phase_deg)
        samples.imag = gain * cos(phase) * samples.imag + gain * sin(phase) * samples.real


def _add_dc(samples: np.ndarray, level_dbc: float | None, signal_power: float) -> None:
    if level_dbc is not None:
        samples += (1 + 1j) * sqrt(signal_power / 2 * 10 ** (level_dbc / 10))


def apply_transmitter(sent: np.ndarray, settings: LinkSettings, antenna_power: float) -> np.ndarray:
    """`(channel, n)` after IQ imbalance, LO leakage and the amplifier. `sent` is not written to."""
    is_linear = settings.tx_backoff_db is None
    is_balanced = not (settings.tx_iq_gain_db or settings.tx_iq_phase_deg)
    if is_linear and is_balanced and settings.tx_lo_leak_dbc is None:
        return sent
    samples = sent.astype(np.complex64)
    _unbalance(samples, settings.tx_iq_gain_db, settings.tx_iq_phase_deg)
    _add_dc(samples, settings.tx_lo_leak_dbc, antenna_power)
    if settings.tx_backoff_db is not None:
        # Rapp's amplifier with smoothness 2: x / (1 + (|x| / saturation)^4)^(1/4).
        saturated_power = antenna_power * 10 ** (settings.tx_backoff_db / 10)
        drive = (samples.real**2 + samples.imag**2) / saturated_power
        samples *= 1 / np.sqrt(np.sqrt(1 + drive**2))
    return samples


def apply_receiver(
    samples: np.ndarray, settings: LinkSettings, signal_power: float, rng: np.random.Generator
) -> None:
    """Noise, IQ imbalance, a DC spur, gain and the ADC, on `(channel, n)` complex64 in place.

    `snr_db` and `dc_dbc` refer to `signal_power`.
    """
    if settings.snr_db is not None:
        # Drawn in time order, so that the noise does not depend on where blocks end.
        draws = rng.bit_generator.random_raw(samples.size).view(np.uint32)
        add_white_noise(draws, signal_power * 10 ** (-settings.snr_db / 10), samples)
    _unbalance(samples, settings.iq_gain_db, settings.iq_phase_deg)
    _add_dc(samples, settings.dc_dbc, signal_power)

    values = samples.view(np.float32)
    if settings.gain_db:
        values *= 10 ** (settings.gain_db / 20)
    if settings.adc_bits is not None:
        full_scale = 2.0 ** (settings.adc_bits - 1)
        values *= full_scale
        np.rint(values, out=values)
        np.clip(values, -full_scale, full_scale - 1, out=values)
        values *= 1 / full_scale

"""The cables from TX i to RX i, and the paths that go round them."""

import numpy as np

from mimo_cfo.hw_profiles.link import LinkSettings

_SINC_REACH, _KAISER_BETA = 24, 7.0
"""A fractional delay is then true to -65 dB over the payload's band."""
_ECHO_SAMPLES = 2


def amplitude(level_db: float | None) -> float:
    return 0.0 if level_db is None else 10 ** (level_db / 20)


def by_antenna(values: tuple[float, ...], count: int) -> list[float]:
    """Antennas that a setting leaves out get 0, and values beyond the last antenna are ignored."""
    return [*values, *[0.0] * count][:count]


def cable_taps(settings: LinkSettings, n_rx: int, n_tx: int) -> np.ndarray:
    """`(n_rx, n_tx, L)` complex. With `cable_delay_samples`, all paths are 24 samples later."""
    gains_db, phases_deg, delays = (
        np.array(by_antenna(values, n_rx))[:, None, None]
        for values in (
            settings.cable_gain_db,
            settings.cable_phase_deg,
            settings.cable_delay_samples,
        )
    )
    paths = np.where(np.eye(n_rx, n_tx), 1.0, amplitude(settings.crosstalk_db)) * settings.cables
    taps = (paths + amplitude(settings.leak_db))[..., None]
    taps = taps * 10 ** (gains_db / 20) * np.exp(1j * np.radians(phases_deg))
    if delays.any():
        lags = np.arange(2 * _SINC_REACH + int(delays.max()) + 1) - _SINC_REACH - delays
        window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (lags / _SINC_REACH) ** 2, 0)))
        taps = taps * np.sinc(lags) * window / np.i0(_KAISER_BETA)
    if echo := amplitude(settings.cable_echo_db):
        taps = np.pad(taps, ((0, 0), (0, 0), (0, _ECHO_SAMPLES)))
        taps = taps + echo * np.roll(taps, _ECHO_SAMPLES, axis=-1)
    return taps

"""A made-up radio whose flaws change with its gains and its frequency (docs/simulator.md).

The sizes are of the order that an AD9361 board shows. They describe no real unit.
"""

import math

from mimo_cfo.hw_profiles.link import LinkSettings

_BAND_GHZ = 0.05, 6.0
_HOME_GHZ = 2.45
_MASK_DBC = (-62, -80, -92, -99, -104, -123, -145)
"""The phase noise at the home frequency."""


def with_board_flaws(
    link: LinkSettings, frequency_hz: float | None, tx_gain_db: float, rx_gain_db: float
) -> LinkSettings:
    """IQ errors and gains add to those in `link`. Any other flaw that it sets is kept."""
    ghz = min(max((frequency_hz or 0.0) / 1e9 or _HOME_GHZ, _BAND_GHZ[0]), _BAND_GHZ[1])
    loss_db = 2 * (ghz - _HOME_GHZ)
    band_step_db = 5 * (ghz > 4)  # The receiver changes to another gain table there.
    # At a low RX gain, the noise of the later stages takes over.
    late_noise_db = 10 * math.log10(1 + 10 ** (-(rx_gain_db + 10) / 10))
    added = {
        "gain_db": -loss_db - band_step_db,
        "snr_db": -loss_db - late_noise_db,
        "tx_iq_gain_db": 0.05,
        "tx_iq_phase_deg": 0.15 * ghz,
        "iq_gain_db": 0.12 + 0.002 * rx_gain_db,
        "iq_phase_deg": -0.1 * ghz,
    }
    defaults = {
        "tx_backoff_db": 26 - tx_gain_db,
        "tx_lo_leak_dbc": -46 - 0.45 * min(tx_gain_db, 10),
        "second_order_dbc": -65 + tx_gain_db + rx_gain_db,
        "phase_noise_mask_dbc": tuple(dbc + 20 * math.log10(ghz / _HOME_GHZ) for dbc in _MASK_DBC),
        "leak_db": -45 + 9 * (ghz - _HOME_GHZ),
        "cable_echo_db": -38 + 3 * ghz,
    }
    values = dict(link)
    return link.model_copy(
        update={key: values[key] + more for key, more in added.items() if values[key] is not None}
        | {key: value for key, value in defaults.items() if values[key] in (None, ())}
    )

"""The signal that the speed benchmarks run on: two real radios, as the simulator models them."""

from collections.abc import Iterator

import numpy as np

from mimo_cfo.common.tuning import Tuning
from mimo_cfo.hw_profiles.link import LinkSettings
from mimo_cfo.radio.simulated.link import SimulatedLink
from mimo_cfo.transmitter.frame import ANTENNA_RMS
from mimo_cfo.transmitter.stream import frame_stream
from mimo_cfo.transmitter.waveform import Waveform

RATE_HZ = 20e6
CARRIER_HZ = 2.45e9
APART_PPM = 20
REAL_LINK = LinkSettings(
    channel="paper",
    fading="slow",
    coherence_time_s=100,
    delay_samples=600,
    snr_db=35,
    cfo_hz=1e-6 * APART_PPM * CARRIER_HZ,
    clock_error_ppm=APART_PPM,
    dc_dbc=-20,
    phase_noise_mask_dbc=(-57, -77, -89, -95, -100, -119, -142),  # two PLLs like the AD9361's
    gain_db=-10,
    seed=34,
)


def blocks(n_tx: int, n_rx: int, count: int) -> Iterator[np.ndarray]:
    """`(n_rx, n)` arrays that together hold `count` default frames over `REAL_LINK`.

    They end after a whole number of periods, so that the frames keep their beat in a loop.
    """
    waveform = Waveform(n_tx=n_tx)
    link = SimulatedLink(
        frame_stream(waveform, count),
        REAL_LINK,
        n_tx=n_tx,
        n_rx=n_rx,
        sample_rate_hz=RATE_HZ,
        tuning=Tuning(CARRIER_HZ),
        antenna_power=ANTENNA_RMS**2,
    )
    end = round(count * waveform.frame_period / (1 + 1e-6 * APART_PPM))
    while (block := link.read()) and block.start_sample < end:
        yield block.until(end).samples


def frames(n_tx: int, n_rx: int, count: int) -> np.ndarray:
    """The same as one array."""
    return np.hstack(list(blocks(n_tx, n_rx, count)))

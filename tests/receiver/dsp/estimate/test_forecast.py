"""A frame starts from the last one's CFO, clock error and DC. That must not show in its figures."""

import numpy as np
import pytest

from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.dsp.estimate.correct import symbol_spectra
from mimo_cfo.receiver.dsp.plan import make_plan
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.transmitter.frame import band_subcarriers, frame_scale, frame_spectra
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.signals import RATE_HZ, noise

WAVEFORM = Waveform(n_tx=1)
SIZE, SYMBOL = WAVEFORM.fft_size, WAVEFORM.symbol_samples


def period(rng, cfo_hz, clock_ppm, dc):
    """One period at 40 dB, summed subcarrier by subcarrier at the receiver's own instants."""
    n = np.arange(WAVEFORM.frame_period)
    time = (n - 500) * (1 + 1e-6 * clock_ppm)
    samples, bins = np.zeros(n.size, complex), np.fft.fftfreq(SIZE)
    for index, spectrum in enumerate(frame_spectra(WAVEFORM)[:, 0]):
        inside = time // SYMBOL == index
        since = time[inside] - index * SYMBOL - WAVEFORM.prefix
        samples[inside] = np.exp(2j * np.pi * np.outer(since, bins)) @ spectrum / np.sqrt(SIZE)
    samples = samples * np.exp(2j * np.pi * cfo_hz / RATE_HZ * n) + dc
    return frame_scale(WAVEFORM) * (samples + noise(rng, (1, n.size), 1e-4))


def received(periods):
    receiver = StreamReceiver(WAVEFORM, 1, RATE_HZ)
    return receiver.process(Block(np.hstack(periods), 0)).results + receiver.flush().results


def test_a_frame_reads_the_same_after_any_other():
    rng = np.random.default_rng(0)
    links = [(49e3, 20, 0.1), (49e3, 20, 0.1), (49.15e3, 20, 0.1), (49.15e3, -40, 0.1)]
    links += [(49.15e3, -40, 0.11), (49.15e3, -40, -0.5j), (-7e3, 0, 0)]
    periods = [period(rng, *link) for link in links]
    for (cfo_hz, clock_ppm, _), samples, result in zip(
        links, periods, received(periods), strict=True
    ):
        (alone,) = received([samples])
        assert result.evm_db == pytest.approx(alone.evm_db, abs=0.2)
        assert result.evm_db[0] < -40
        assert result.cfo_hz == pytest.approx(alone.cfo_hz, abs=0.03)
        assert result.cfo_hz == pytest.approx(cfo_hz, abs=0.2)
        assert result.clock_error_ppm == pytest.approx(clock_ppm, abs=0.05)


@pytest.mark.parametrize(("clock_ppm", "left_db"), [(20, -68), (-100, -51)])
def test_the_clock_errors_leakage_is_taken_out(clock_ppm, left_db):
    band, clock = band_subcarriers(WAVEFORM), 1e-6 * clock_ppm
    sent = np.exp(2j * np.pi * np.random.default_rng(1).random(band.size))
    time = np.arange(SIZE) + clock * (np.arange(SIZE) - (SIZE - 1) / 2)
    window = np.exp(2j * np.pi * np.outer(time, band) / SIZE) @ sent / np.sqrt(SIZE)
    spectra, no_dc = np.empty((1, 1, SIZE), np.complex64), np.zeros(1, np.complex64)
    plan, samples = make_plan(WAVEFORM).training, window[None].astype(np.complex64)
    symbol_spectra(
        plan, samples, 0, no_dc, 0.0, clock, band.size // 2, spectra, np.empty(0, np.int64)
    )
    assert 10 * np.log10(np.mean(abs(spectra[0, 0, : band.size] - sent) ** 2)) < left_db

import numpy as np
import pytest

from mimo_cfo.receiver.dsp.detect.reference import confirm_reference
from mimo_cfo.receiver.dsp.estimate.pilots import reference_plan
from mimo_cfo.transmitter.frame import frame_spectra
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.signals import noise

PLAN, SENT = reference_plan(Waveform()), frame_spectra(Waveform()).sum(axis=1)


def confirmed(spectra):
    return confirm_reference(PLAN, np.array(spectra, np.complex64, order="C"), 0.5)


@pytest.mark.parametrize("snr_db", [30, -10])
def test_a_due_reference_symbol_is_confirmed_and_timed_whether_its_peak_is_clear_or_not(snr_db):
    late = SENT[1] * np.exp(-2j * np.pi * np.fft.fftfreq(1024) * 20)
    match = confirmed(late + noise(np.random.default_rng(0), (2, 1024), 10 ** (-snr_db / 10)))
    assert (match.cfo, match.delay) == (0.5, 20)


def test_no_other_symbol_offset_or_band_of_noise_is_confirmed():
    rng = np.random.default_rng(1)
    others = [SENT[0], *SENT[2:], *(np.roll(SENT[1], shift) for shift in range(1, 100))]
    bands = [noise(rng, (1024,)) * (np.arange(1024) < width) for width in range(1, 1024)]
    for one in others + bands:
        assert np.isnan(confirmed(one + noise(rng, (2, 1024), 1e-10)).cfo)

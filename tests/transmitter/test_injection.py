import numpy as np

from mimo_cfo.transmitter.injection import Injector


def test_the_phase_is_the_integral_of_the_offset_across_arrays_and_changes():
    rng = np.random.default_rng(1)
    sizes, offsets_hz = rng.integers(1, 70_000, 12), rng.uniform(-4e5, 4e5, 4).repeat(3)
    offsets_hz[6:9] = 0
    injector = Injector(1e6)
    stream, turned = injector.rotate(np.ones((2, n), np.complex64) for n in sizes), []
    for injector.cfo_hz in offsets_hz:
        turned.append(next(stream))
    turns = np.cumsum(offsets_hz.repeat(sizes)) - offsets_hz.repeat(sizes)
    assert turned[0].dtype == np.complex64
    np.testing.assert_allclose(np.hstack(turned)[1], np.exp(2j * np.pi * turns / 1e6), atol=1e-5)

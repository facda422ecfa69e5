"""Draw a sound link at random, and give it one fault (the ranges are in docs/diagnosis.md)."""

from dataclasses import replace

import numpy as np

from mimo_cfo.transmitter.waveform import Waveform
from tests.support.benches import Bench, Interferer

_SHAPES = [(1, 1), (1, 2), (2, 2), (2, 2), (2, 2), (2, 4), (3, 4), (4, 4)]


def iq_error(rng, image_db):
    """A gain and a quadrature error, mixed at random, that give this image."""
    image = 10 ** (image_db / 20) * np.exp(2j * np.pi * rng.random())
    q = (1 - image) / (1 + image)
    return 20 * np.log10(abs(q)), np.degrees(np.angle(q))


def sound_link(rng, shapes=_SHAPES):
    """Real radios with no fault, on cables or in a room."""
    n_tx, n_rx = shapes[rng.integers(len(shapes))]
    rate_hz = float(rng.choice([2e6, 5e6, 10e6, 20e6]))
    ppm = rng.uniform(-20, 20)
    return Bench(
        seed=int(rng.integers(1 << 30)),
        waveform=Waveform(n_tx=n_tx, modulation=str(rng.choice(["qpsk", "qpsk", "16qam"]))),
        n_rx=n_rx,
        rate_hz=rate_hz,
        cfo_hz=2450 * ppm,
        clock_error_ppm=ppm,
        snr_db=rng.uniform(25, 38),
        spread_samples=rng.uniform(0.5, 3) if rng.random() < 0.6 else None,
        tx_iq=iq_error(rng, rng.uniform(-50, -40)),
        rx_iq=iq_error(rng, rng.uniform(-50, -40)),
        leakage_dbc=rng.uniform(-50, -35),
        dc_dbc=rng.uniform(-40, -15),
        pll_db=rng.uniform(-8, 2),
        back_off_db=rng.uniform(12, 20),
    )


def _one_antenna(rng, bench, value):
    """An end that has several antennas, and `value` on one of them."""
    end = "tx" if rng.random() < 0.5 and bench.waveform.n_tx > 1 else "rx"
    values = [0] * (bench.waveform.n_tx if end == "tx" else bench.n_rx)
    values[rng.integers(len(values))] = value
    return end, tuple(values)


def _skew(rng, bench):
    end, lags = _one_antenna(rng, bench, int(np.exp(rng.uniform(np.log(20), np.log(512)))))
    return {f"{end}_lags": lags}


def _carriers(rng, bench):
    spacings = np.exp(rng.uniform(np.log(0.005), np.log(0.45))) * rng.choice([-1, 1])
    end, offsets_hz = _one_antenna(rng, bench, spacings * bench.rate_hz / 1024)
    return {f"{end}_offsets_hz": offsets_hz}


def _unheard(rng, bench):
    gains_db = [0.0] * bench.waveform.n_tx
    gains_db[rng.integers(len(gains_db))] = rng.uniform(-70, -28)
    return {"tx_gains_db": tuple(gains_db)}


def _bursts(rng, bench):
    length, width = int(rng.uniform(500, 8000)), float(rng.choice([0.05, 0.4, 0.8]))
    burst = Interferer(rng.uniform(-10, 30), rng.uniform(0.05, 0.4), length, width)
    return {"interferer": burst, "frames": 16, "level_dbfs": -45.0}


def _steady(rng, bench):
    width = float(rng.choice([0, 0.02, 0.2] + [0.8] * (bench.n_rx > 1)))
    centre = rng.uniform(-1, 1) * (0.4 - width / 2)
    return {"interferer": Interferer(rng.uniform(-18, -3), bandwidth=width, centre=centre)}


def _second_sender(rng, bench):
    apart_hz = rng.uniform(0.2, 20) * rng.choice([-1, 1]) * bench.rate_hz / 1024
    sender = rng.uniform(-15, -2), bench.cfo_hz + apart_hz, int(rng.integers(16384))
    return {"second_sender": sender, "frames": 12}


def _other_payload(rng, bench):
    changes = [{"modulation": "64qam"}, {"payload_symbols": int(rng.integers(1, 10))}]
    changes += [{"payload": "interleaved"}] * (bench.waveform.n_tx > 1)
    return {"sent_waveform": replace(bench.waveform, **changes[rng.integers(len(changes))])}


def _image(rng, bench):
    return {str(rng.choice(["tx_iq", "rx_iq"])): iq_error(rng, rng.uniform(-22, -12))}


def _phase_noise(rng, bench):
    if rng.random() < 0.5:
        return {"pll_db": rng.uniform(20, 27)}
    return {"linewidth_hz": rng.uniform(0.006, 0.04) * bench.rate_hz / 1024}


_SEVERAL_RX = [shape for shape in _SHAPES if shape[1] > 1]
_SEVERAL_TX = [shape for shape in _SHAPES if shape[0] > 1]
FAULTS = {
    "none": (None, _SHAPES, lambda rng, bench: {}),
    "noise": ("low_snr", _SHAPES, lambda rng, bench: {"snr_db": rng.uniform(-6, 2)}),
    "bursts": ("interference", _SHAPES, _bursts),
    "steady signal": ("interference", _SHAPES, _steady),
    "second sender": ("second_transmitter", _SHAPES, _second_sender),
    "tuned apart": (
        "tuned_apart",
        _SHAPES,
        lambda rng, bench: {
            "cfo_hz": rng.uniform(0.07, 0.24) * rng.choice([-1, 1]) * bench.rate_hz
        },
    ),
    "own carrier": ("separate_carriers", _SEVERAL_RX, _carriers),
    "late channel": ("skew", _SEVERAL_RX, _skew),
    "weak TX": ("tx_unheard", _SEVERAL_TX, _unheard),
    "line of sight": (
        "ill_conditioned",
        _SEVERAL_TX,
        lambda rng, bench: {"distance_m": rng.uniform(3, 10), "snr_db": rng.uniform(20, 28)},
    ),
    "motion": (
        "channel_motion",
        _SHAPES,
        lambda rng, bench: {
            "doppler_hz": rng.uniform(0.004, 0.03) * bench.rate_hz / 1024,
            "spread_samples": rng.uniform(0.5, 3),
        },
    ),
    "echoes": ("delay_spread", _SHAPES, lambda rng, bench: {"spread_samples": rng.uniform(22, 45)}),
    "IQ image": ("iq_imbalance", _SHAPES, _image),
    "phase noise": ("phase_noise", _SHAPES, _phase_noise),
    "compression": ("compression", _SHAPES, lambda rng, bench: {"back_off_db": rng.uniform(-1, 4)}),
    "clipping": ("clipping", _SHAPES, lambda rng, bench: {"level_dbfs": rng.uniform(-4, 3)}),
    "other payload": ("other_payload", _SHAPES, _other_payload),
    "lost samples": (
        "losing",
        _SHAPES,
        lambda rng, bench: {"lost_samples": int(np.exp(rng.uniform(0, np.log(2000))))},
    ),
}
"""Each fault's right first finding, the antenna counts that can have it, and how to draw it."""


def faulty_link(fault, seed):
    rng = np.random.default_rng([seed, list(FAULTS).index(fault)])
    _, shapes, draw = FAULTS[fault]
    bench = sound_link(rng, shapes)
    return replace(bench, **draw(rng, bench))

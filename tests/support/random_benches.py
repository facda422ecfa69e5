"""Draw whole radios at random, with every ordinary flaw, and give them faults.

docs/diagnosis.md lists the ranges. Each fault's range begins at the limit of its rule.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mimo_cfo.transmitter.waveform import Waveform
from tests.support.benches import Bench, Interferer

_SHAPES = [(1, 1), (1, 2), (2, 2), (2, 2), (2, 2), (2, 4), (3, 4), (4, 4)]
_NEEDED_SNR_DB = {"qpsk": 9.8, "16qam": 16.5}
"""For a BER of 0.001 in white noise."""
_EIGHT_BIT_NOISE_DBFS = 10 * np.log10(2.0**-14 / 6)


def iq_error(rng, image_db):
    """A gain and a quadrature error, mixed at random, that give this image."""
    image = 10 ** (image_db / 20) * np.exp(2j * np.pi * rng.random())
    q = (1 - image) / (1 + image)
    return 20 * np.log10(abs(q)), np.degrees(np.angle(q))


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _either_sign(rng, value):
    return value * float(rng.choice([-1, 1]))


def _end(rng):
    return str(rng.choice(["tx", "rx"]))


def _between(rng, limit, worst):
    """Anywhere from a rule's limit to the worst case; with `rng.plain`, in the worse half."""
    share = rng.uniform(0.5 if rng.plain else 0, 1)
    return limit + share * (worst - limit)


def _log_between(rng, limit, worst):
    return float(np.exp(_between(rng, np.log(limit), np.log(worst))))


class _Draws(np.random.Generator):
    plain = False


def sound_link(rng, shapes=_SHAPES):
    """Real radios with no fault, on cables or in a room."""
    n_tx, n_rx = shapes[rng.integers(len(shapes))]
    ppm, bits = rng.uniform(-20, 20), int(rng.choice([8, 12]))
    return Bench(
        seed=int(rng.integers(1 << 30)),
        waveform=Waveform(n_tx=n_tx, modulation=str(rng.choice(["qpsk", "qpsk", "16qam"]))),
        n_rx=n_rx,
        rate_hz=float(rng.choice([2e6, 5e6, 10e6, 20e6])),
        cfo_hz=2450 * ppm,
        clock_error_ppm=ppm,
        snr_db=rng.uniform(25, 38),
        spread_samples=rng.uniform(0.5, 3) if rng.random() < 0.6 else None,
        crosstalk_db=rng.uniform(-50, -30),
        delays=tuple(rng.random(n_rx)),
        tx_iq=iq_error(rng, rng.uniform(-50, -40)),
        rx_iq=iq_error(rng, rng.uniform(-50, -40)),
        q_lags=tuple(rng.uniform(-0.01, 0.01, 2)),
        leakage_dbc=rng.uniform(-50, -30),
        dc_dbc=rng.uniform(-40, -15),
        notch=_log_uniform(rng, 1e-5, 1e-4),
        pll_db=rng.uniform(-8, 2),
        tx_spur=(rng.uniform(-60, -45), _log_uniform(rng, 1e-3, 0.1)),
        rx_spur=(rng.uniform(-60, -45), _log_uniform(rng, 1e-3, 0.1)),
        tx_filter=(int(rng.integers(3, 8)), rng.uniform(0.44, 0.6)),
        rx_filter=(int(rng.integers(3, 8)), rng.uniform(0.44, 0.6)),
        back_off_db=rng.uniform(10, 20),
        amplifier_memory=rng.uniform(0.05, 0.2),
        bits=bits,
        level_dbfs=rng.uniform(-20 if bits == 8 else -35, -14),
    )


def _one_antenna(rng, bench, value):
    """An end that has several antennas, and `value` on one of them."""
    end = _end(rng) if bench.waveform.n_tx > 1 else "rx"
    values = [0] * (bench.waveform.n_tx if end == "tx" else bench.n_rx)
    values[rng.integers(len(values))] = value
    return end, tuple(values)


def _noise(rng, bench):
    return {"snr_db": _between(rng, _NEEDED_SNR_DB[bench.waveform.modulation] - 1, -6)}


def _few_counts(rng, bench):
    limit_dbfs = _EIGHT_BIT_NOISE_DBFS + _NEEDED_SNR_DB[bench.waveform.modulation] - 1
    return {"bits": 8, "level_dbfs": _between(rng, limit_dbfs, -49)}


def _bursts(rng, bench):
    length, width = int(rng.uniform(500, 8000)), float(rng.choice([0.05, 0.4, 0.8]))
    level_db = _between(rng, -25, 30)
    burst = Interferer(level_db, rng.uniform(0.05, 0.4), length, width)
    headroom = {"bits": 12, "level_dbfs": -15 - level_db} if level_db > 0 else {}
    return {"interferer": burst, "frames": 16, **headroom}


def _steady(rng, bench):
    width = float(rng.choice([0, 0.02, 0.2] + [0.8] * (bench.n_rx > 1)))
    centre = rng.uniform(-1, 1) * (0.4 - width / 2)
    return {"interferer": Interferer(_between(rng, -28, -3), bandwidth=width, centre=centre)}


def _second_sender(rng, bench):
    apart_hz = _either_sign(rng, rng.uniform(0.2, 20)) * bench.rate_hz / 1024
    sender = _between(rng, -28, -2), bench.cfo_hz + apart_hz, int(rng.integers(16384))
    return {"second_sender": sender, "frames": 12}


def _tuned_apart(rng, bench):
    return {"cfo_hz": _either_sign(rng, _between(rng, 1 / 16, 0.24)) * bench.rate_hz}


def _carriers(rng, bench):
    spacings = _either_sign(rng, _log_between(rng, 0.0006, 0.45))
    end, offsets_hz = _one_antenna(rng, bench, spacings * bench.rate_hz / 1024)
    return {f"{end}_offsets_hz": offsets_hz}


def _skew(rng, bench):
    limit = max(4, 4 * (bench.spread_samples or 0))
    end, lags = _one_antenna(rng, bench, round(_log_between(rng, limit, 512)))
    return {f"{end}_lags": lags}


def _unheard(rng, bench):
    gains_db = [0.0] * bench.waveform.n_tx
    gains_db[rng.integers(len(gains_db))] = _between(rng, -20, -70)
    return {"tx_gains_db": tuple(gains_db)}


def _mirrored(rng, bench):
    end, marks = _one_antenna(rng, bench, 1)
    return {"mirrored": (end, marks.index(1))}


def _line_of_sight(rng, bench):
    return {"distance_m": _between(rng, 1, 10), "snr_db": rng.uniform(20, 28)}


def _motion(rng, bench):
    doppler_hz = _log_between(rng, 0.0012, 0.03) * bench.rate_hz / 1024
    return {"doppler_hz": doppler_hz, "spread_samples": rng.uniform(0.5, 3)}


def _image(rng, bench):
    return {f"{_end(rng)}_iq": iq_error(rng, _between(rng, -28, -12))}


def _late_q(rng, bench):
    lags = [_either_sign(rng, _log_between(rng, 0.05, 1)), 0.0]
    return {"q_lags": tuple(rng.permutation(lags))}


def _offset_image(rng, bench):
    offset = _either_sign(rng, _log_uniform(rng, 2e-4, 0.02))
    return {"rx_iq": iq_error(rng, _between(rng, -28, -12)), "rx_lo_offset": offset}


def _phase_noise(rng, bench):
    if rng.random() < 0.5:
        return {"pll_db": _between(rng, 12, 27)}
    return {"linewidth_hz": _log_between(rng, 0.0015, 0.04) * bench.rate_hz / 1024}


def _spur(rng, bench):
    return {f"{_end(rng)}_spur": (_between(rng, -31, -16), _log_uniform(rng, 1e-3, 0.1))}


def _wrap(rng, bench):
    return {f"{_end(rng)}_wrap": _between(rng, 2.6, 1.8)}


def _narrow_filter(rng, bench):
    order = int(rng.integers(5, 10))
    edge_db = _between(rng, 20, 50)  # down at the band's edge
    return {"tx_filter": (order, 7 / 16 * 10 ** (-edge_db / (20 * order)))}


def _gain_change(rng, bench):
    shape = str(rng.choice(["sag", "step", "ripple"]))
    samples = _log_uniform(rng, 30, 10_000) if shape == "ripple" else rng.uniform(3000, 11_000)
    db = _log_between(rng, 1, 8)
    db = _either_sign(rng, db) if shape == "step" else db
    return {f"{_end(rng)}_gain_change": (shape, db, samples)}


def _other_payload(rng, bench):
    changes = [{"modulation": "64qam"}, {"payload_symbols": int(rng.integers(1, 10))}]
    changes += [{"payload": "interleaved"}] * (bench.waveform.n_tx > 1)
    return {"sent_waveform": replace(bench.waveform, **changes[rng.integers(len(changes))])}


def _one(name, limit, worst, between=_between):
    return lambda rng, bench: {name: between(rng, limit, worst)}


class Fault(NamedTuple):
    cause: str
    draw: Callable
    shapes: list = _SHAPES
    """The antenna counts that can have it."""


_SEVERAL_RX = [shape for shape in _SHAPES if shape[1] > 1]
_SEVERAL_TX = [shape for shape in _SHAPES if shape[0] > 1]
FAULTS = {
    "noise": Fault("low_snr", _noise),
    "few counts": Fault("low_level", _few_counts),
    "bursts": Fault("interference", _bursts),
    "steady signal": Fault("interference", _steady),
    "second sender": Fault("second_transmitter", _second_sender),
    "tuned apart": Fault("tuned_apart", _tuned_apart),
    "own carrier": Fault("separate_carriers", _carriers, _SEVERAL_RX),
    "late channel": Fault("skew", _skew, _SEVERAL_RX),
    "weak TX": Fault("tx_unheard", _unheard, _SEVERAL_TX),
    "mirrored channel": Fault("swapped_iq", _mirrored, _SEVERAL_RX),
    "line of sight": Fault("ill_conditioned", _line_of_sight, _SEVERAL_TX),
    "motion": Fault("channel_motion", _motion),
    "echoes": Fault("delay_spread", _one("spread_samples", 13, 45)),
    "narrow filter": Fault("narrow_filter", _narrow_filter),
    "DC notch": Fault("narrow_filter", _one("notch", 5e-4, 8e-3, _log_between)),
    "gain change": Fault("gain_change", _gain_change),
    "IQ image": Fault("iq_imbalance", _image),
    "late Q": Fault("iq_imbalance", _late_q),
    "offset image": Fault("iq_imbalance", _offset_image),
    "phase noise": Fault("phase_noise", _phase_noise),
    "spur": Fault("phase_noise", _spur),
    "compression": Fault("compression", _one("back_off_db", 6, -1)),
    "second order": Fault("compression", _one("second_order", 0.04, 0.3, _log_between)),
    "clipping": Fault("clipping", _one("level_dbfs", -7, 3)),
    "wrapping": Fault("clipping", _wrap),
    "other payload": Fault("other_payload", _other_payload),
    "lost samples": Fault(
        "losing", lambda rng, bench: {"lost_samples": round(_log_between(rng, 1, 2000))}
    ),
}


def faulty_link(faults, seed, plain=False):
    """A whole radio with these faults. `plain` keeps them well away from the rules' limits.

    Returns None if two of them need the same setting, so that one would undo the other.
    """
    rng = _Draws(np.random.PCG64([seed, *map(list(FAULTS).index, faults)]))
    rng.plain = plain
    bench = sound_link(rng, min((FAULTS[f].shapes for f in faults), key=len, default=_SHAPES))
    drawn = [FAULTS[fault].draw(rng, bench) for fault in faults]
    names = [name for each in drawn for name in each if name != "frames"]
    settings = {name: value for each in drawn for name, value in each.items()}
    if len(set(names)) < len(names) or {"distance_m", "spread_samples"} <= settings.keys():
        return None
    return replace(bench, **settings)


def random_link(seed):
    """The faults and the link: a fifth have none, half have one and the rest have two."""
    rng = np.random.default_rng([seed, len(FAULTS)])
    count = rng.choice(3, p=[0.2, 0.5, 0.3])
    while True:
        faults = [str(name) for name in rng.choice(list(FAULTS), count, replace=False)]
        if bench := faulty_link(faults, seed):
            return faults, bench

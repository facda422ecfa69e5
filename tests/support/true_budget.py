"""What each part of an error budget should be, found without the diagnosis."""

from dataclasses import replace

import numpy as np

from mimo_cfo.transmitter.waveform import Waveform
from tests.support.benches import Bench, Interferer
from tests.support.random_benches import iq_error
from tests.support.signals import receive

_SETTINGS = {
    "tx_image": ["tx_iq"],
    "rx_image": ["rx_iq"],
    "phase_noise": ["pll_db", "linewidth_hz", "rx_spur"],
    "compression": ["back_off_db"],
    "interference": ["interferer"],
    "gain": ["tx_gain_change"],
    "filter": ["notch"],
    "motion": ["doppler_hz"],
}
_LONG_SPREAD_SAMPLES = 8
ADDITIVE_DB = 1.5


def true_parts(bench):
    """Each part's `(n_tx,)` error power in a bench's only frame.

    Noise and conditioning come from the channel by formula. Each other part is the EVM that the
    receiver measures on the same link with no noise and that fault alone.
    """
    perfect = Bench()
    off = {name: getattr(perfect, name) for names in _SETTINGS.values() for name in names}
    # Motion draws other taps, so it stays in the channel at a crawl.
    still = replace(bench, snr_db=None, **off | {"doppler_hz": 1e-9 * bench.doppler_hz})
    floor = _evm(still)
    parts = _noise_parts(bench)
    if (bench.spread_samples or 0) > _LONG_SPREAD_SAMPLES:
        parts["echoes"] = floor
    for part, names in _SETTINGS.items():
        if any(getattr(bench, name) != off[name] for name in names):
            alone = replace(still, **{name: getattr(bench, name) for name in names})
            parts[part] = _evm(alone) - floor
    return parts


def _evm(bench):
    results = receive(bench.waveform, bench.samples(), bench.rate_hz)
    missing = [None] * bench.waveform.n_tx
    return 10 ** (np.array(results[0].evm_db if results else missing, float) / 10)


def _noise_parts(bench):
    """For an unbiased MMSE equaliser, a stream's SINR is 1 / [(I + H'H / N)^-1]_tt - 1."""
    taps = bench.taps_at_reference()
    band = np.r_[-448:0, 1:448]
    channel = np.fft.fft(taps, 1024)[..., band].transpose(2, 0, 1)
    gram = channel.conj().swapaxes(1, 2) @ channel * 10 ** (bench.snr_db / 10) * 1024 / band.size
    errors = np.einsum("ktt->kt", np.linalg.inv(gram + np.eye(taps.shape[1]))).real
    noise = 1 / np.einsum("ktt->t", gram).real * band.size
    return {"noise": noise, "conditioning": np.mean(errors / (1 - errors), axis=0) - noise}


def mixed_link(seed):
    """One frame with several faults at once, each giving an EVM of about -32 to -16 dB."""
    rng = np.random.default_rng([seed, 99])
    n_tx, n_rx = [(1, 1), (1, 2), (2, 2), (2, 2), (2, 4), (4, 4)][rng.integers(6)]
    rate_hz = float(rng.choice([2e6, 5e6, 20e6]))
    spacing_hz = rate_hz / 1024
    bursts = Interferer(rng.uniform(-20, -8), 0.25, int(rng.uniform(1000, 3000)))
    tone = Interferer(rng.uniform(-28, -18), bandwidth=0, centre=rng.uniform(-0.4, 0.4))
    faults = [
        {"tx_iq": iq_error(rng, rng.uniform(-32, -18))},
        {"rx_iq": iq_error(rng, rng.uniform(-32, -18))},
        {"linewidth_hz": rng.uniform(0.001, 0.015) * spacing_hz},
        {"back_off_db": rng.uniform(2, 7)},
        {"interferer": bursts if rng.random() < 0.5 else tone},
        {"doppler_hz": rng.uniform(0.0007, 0.003) * spacing_hz, "spread_samples": 1.5},
        {"spread_samples": rng.uniform(11, 18)},
        {"tx_gain_change": ("sag", rng.uniform(0.5, 3), rng.uniform(3000, 11_000))},
        {"notch": rng.uniform(0.001, 0.008)},
    ]
    bench = Bench(
        seed=seed,
        waveform=Waveform(n_tx=n_tx),
        n_rx=n_rx,
        rate_hz=rate_hz,
        frames=1,
        cfo_hz=rng.uniform(0.3, 20) * spacing_hz,
        snr_db=rng.uniform(20, 35),
        spread_samples=rng.uniform(0.5, 3) if rng.random() < 0.5 else None,
    )
    for index in sorted(rng.choice(len(faults), rng.integers(1, 4), replace=False)):
        bench = replace(bench, **faults[index])
    return bench


def budget_errors(bench):
    """`(part, error in dB)` for each stream's parts that truly lie within 10 dB of its largest.

    A stream has no true split if its faults, each alone, do not add up to its EVM. It gives the
    part "entangled".
    """
    budget, truth = bench.diagnosis().budget, true_parts(bench)
    for stream in budget.streams if budget else ():
        powers = {part: values[stream.tx] for part, values in truth.items()}
        if not abs(10 * np.log10(sum(powers.values())) - stream.evm_db) < ADDITIVE_DB:
            yield "entangled", 0.0
            continue
        for part, power in powers.items():
            if power > max(powers.values()) / 10:
                found_db = stream.parts_db[part]
                yield part, -np.inf if found_db is None else found_db - 10 * np.log10(power)

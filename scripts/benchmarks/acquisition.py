"""Lock at far offsets, under skew, beside a second sender and in bursts; and other rates."""

import numpy as np

from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.dsp.finder import OtherSender
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.results.record import FrameResult
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.scenarios import paper_trials
from tests.support.signals import (
    RATE_HZ,
    SPACING_HZ,
    column,
    faded,
    matched,
    noise,
    noise_power,
    paper_channel,
    periodic,
    turned,
)
from tests.support.weak_links import at_rate, followed, looped

FULL = Waveform()
_QUARTER_RATE = FULL.fft_size // 4
_SETTLING_FRAMES = 3


def _listen(
    waveform: Waveform, samples: np.ndarray
) -> tuple[list[FrameResult], OtherSender | None]:
    receiver = StreamReceiver(waveform, len(samples), RATE_HZ)
    results = receiver.process(Block(samples, 0)).results + receiver.flush().results
    return results, receiver.other_sender


def _far_offsets(links: int) -> None:
    for snr_db in (-5, 25):
        trials = paper_trials(1, FULL, 2, 10 * links, snr_db, cfo_range=_QUARTER_RATE)
        wrong = np.sum(np.abs(trials.errors("cfo_hz")) > 0.5)
        print(
            f"Any CFO to a quarter of the rate, {snr_db} dB: {trials.found.count(None)} of "
            f"{10 * links} frames missed, {wrong} wrong, {trials.surplus} false"
        )


def _skew(links: int) -> None:
    rng, count, missed, surplus, errors = np.random.default_rng(2), 10, 0, 0, []
    for link in range(links):
        n = int(rng.integers(2, 5))
        waveform, lags = Waveform(n_tx=n), np.zeros((2, n), int)  # RX, then TX
        lags[link % 2, rng.integers(n)] = rng.integers(513)
        paths, cfo = paper_channel(rng, n, n), rng.uniform(-64, 64)
        taps = np.pad(paths, ((0, 0), (0, 0), (0, 512)))
        for rx, tx in np.ndindex(n, n):
            taps[rx, tx] = np.roll(taps[rx, tx], lags[0, rx] + lags[1, tx])
        samples, starts = periodic(waveform, count, taps, cfo)
        samples += noise(rng, samples.shape, noise_power(waveform, 25))
        found, extra = matched(_listen(waveform, samples)[0], starts, tolerance=520)
        missed, surplus = missed + found.count(None), surplus + extra
        errors += list(column(found, "cfo_hz") - cfo * SPACING_HZ)
    print(
        f"One channel up to 512 samples late: {missed} of {links * count} frames missed, "
        f"{surplus} false, worst error {np.nanmax(np.abs(errors)):.1f} Hz"
    )


def _two_senders(links: int, low_db: float, high_db: float) -> None:
    rng, count, kept, reported, errors = np.random.default_rng(3), 16, 0, 0, [(0.0, 0.0)]
    for _ in range(links):
        above_db, cfos = rng.uniform(low_db, high_db), rng.uniform(-5, 5, 2)
        firsts, senders = rng.integers(FULL.frame_period, size=2), []
        for level_db, cfo, first in zip((0, above_db), cfos, firsts, strict=True):
            taps = paper_channel(rng, 2, 2)
            taps *= 2 * 10 ** (level_db / 20) / np.linalg.norm(taps)
            senders.append(periodic(FULL, count, taps, cfo, first))
        (weak, _), (strong, starts) = senders
        results, other = _listen(
            FULL, weak + strong + noise(rng, weak.shape, noise_power(FULL, 25))
        )
        starts = starts[_SETTLING_FRAMES:]
        settled = [r for r in results if starts[0] - 10 < r.start_sample < starts[-1] + 10]
        off = np.abs(column(settled, "cfo_subcarriers") - cfos[1])
        kept += off.size == starts.size and bool(np.all(off < 0.005))
        if other:
            reported += 1
            errors.append((other.cfo_hz - cfos[0] * SPACING_HZ, other.level_db + above_db))
    worst_hz, worst_db = np.abs(errors).max(axis=0)
    print(
        f"Two senders {low_db} to {high_db} dB apart: the stronger followed on {kept} of "
        f"{links} links, the weaker reported on {reported}, at worst {worst_hz:.0f} Hz and "
        f"{worst_db:.1f} dB off"
    )


def _bursts(links: int) -> None:
    rng, count = np.random.default_rng(4), 40
    missed = wrong = mistimed = surplus = 0
    for link in range(links):
        samples, starts, cfos, _ = faded(rng, FULL, 2, count, 25, _QUARTER_RATE)
        length, level = int(rng.choice([100, 500, 4000])), noise_power(FULL, -rng.uniform(0, 30))
        for first in rng.integers(
            samples.shape[1] - length, size=samples.shape[1] // (10 * length)
        ):
            tone = turned(np.full(length, level**0.5), rng.uniform(-512, 512))
            burst = tone if link % 2 else noise(rng, (length,), level)
            samples[:, first : first + length] += burst * np.exp(2j * np.pi * rng.random((2, 1)))
        found, extra = matched(_listen(FULL, samples)[0], starts, tolerance=FULL.fft_size)
        missed, surplus = missed + found.count(None), surplus + extra
        wrong += np.sum(np.abs(column(found, "cfo_subcarriers") - cfos) > 0.5)
        mistimed += np.sum(np.abs(column(found, "start_sample") - starts) > FULL.prefix)
    print(
        f"Bursts 0 to 30 dB up, a tenth of the time: {missed} of {links * count} frames missed, "
        f"{wrong} with a wrong integer CFO, {mistimed} mistimed, {surplus} false"
    )


def _other_rates(links: int) -> None:
    rng = np.random.default_rng(5)
    for low, high in ((0.25, 0.5), (0.5, 0.99), (0.99, 0.999), (1.001, 1.01), (1.01, 4)):
        named = wrong = 0
        for _ in range(links):
            n = int(rng.choice([1, 2, 4]))
            waveform, ratio = Waveform(n_tx=n), np.exp(rng.uniform(*np.log([low, high])))
            samples, ratio = at_rate(looped(rng, waveform, n, 8), ratio)
            samples = turned(samples, rng.uniform(-5, 5))
            samples += noise(rng, samples.shape, 10 ** -rng.uniform(0.5, 3))
            findings = followed(waveform, 0.1 * samples, ratio * RATE_HZ)[1].overall().findings
            is_named = [f.headline for f in findings] == ["The frames were sent at 20 MS/s"]
            named += is_named
            wrong += not is_named and any(f.cause != "no_training" for f in findings)
        print(
            f"Samples at {low} to {high} times the sender's rate: named on {named} of {links} "
            f"links, another cause on {wrong}"
        )


def run(links: int = 100) -> None:
    _far_offsets(links)
    _skew(links)
    _two_senders(links, 2, 9)
    _two_senders(links, 9, 15)
    _bursts(links)
    _other_rates(links)

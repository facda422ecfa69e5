"""The tables in docs/diagnosis.md. The links are made without the simulator."""

import time
from collections import Counter, defaultdict

import numpy as np

from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.diagnosis.budget import PART_NAMES
from mimo_cfo.receiver.diagnosis.diagnoser import diagnose_frames
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.benches import Bench, causes
from tests.support.random_benches import FAULTS, faulty_link
from tests.support.true_budget import budget_errors, mixed_link

_SOUND_LINKS_PER_TRIAL = 4
"""A false alarm should be rare, so it takes more links to see one."""


def run(trials: int = 25, mixtures: int = 300, first_seed: int = 1000) -> None:
    """Seeds below 1000 were used to develop the rules."""
    _confusion(trials, first_seed)
    _budget(range(first_seed, first_seed + mixtures))
    _cost()


def _confusion(trials: int, first_seed: int) -> None:
    print("| Fault | Right cause | Links | Named first | Named first instead | Named besides |")
    print("|---|---|---|---|---|---|")
    for fault, (right, _, _) in FAULTS.items():
        count = trials if right else _SOUND_LINKS_PER_TRIAL * trials
        instead: Counter[str] = Counter()
        besides: Counter[str] = Counter()
        for seed in range(first_seed, first_seed + count):
            first, *others = causes(faulty_link(fault, seed).diagnosis()) or [None]
            if first != right:
                instead[first or "nothing"] += 1
            besides.update(cause for cause in others if cause != right)
        cells = fault, f"`{right}`" if right else "none", count, count - instead.total()
        print(
            "|", " | ".join(map(str, [*cells, _listed(instead), _listed(besides)])), "|", flush=True
        )


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{count} `{cause}`" for cause, count in counts.most_common())


def _budget(seeds: range) -> None:
    errors_db = defaultdict(list)
    streams = 0
    for seed in seeds:
        streams += (bench := mixed_link(seed)).waveform.n_tx
        for part, error_db in budget_errors(bench):
            errors_db[part].append(error_db)
    print("\n| Part | Cases | Within 2 dB | Median error | 5 % to 95 % |\n|---|---|---|---|---|")
    for part, name in PART_NAMES.items():
        if errors := errors_db[part]:
            low, middle, high = np.quantile(errors, [0.05, 0.5, 0.95], method="nearest")
            within = 100 * np.mean(np.abs(errors) <= 2)
            spread = f"{middle:+.1f} dB | {low:+.1f} to {high:+.1f} dB"
            print(f"| {name} | {len(errors)} | {within:.0f} % | {spread} |")
    print(f"{len(errors_db['entangled'])} of {streams} streams have no true split.", flush=True)


def _cost() -> None:
    for count in (1, 2, 4):
        bench = Bench(waveform=Waveform(n_tx=count), n_rx=count, frames=2, spread_samples=1.0)
        receiver = StreamReceiver(bench.waveform, count, bench.rate_hz)
        frame = receiver.process(Block(bench.samples(), 0), detail="first").details
        times_s = []
        for _ in range(15):
            began_s = time.process_time()
            diagnose_frames(bench.waveform, frame)
            times_s.append(time.process_time() - began_s)
        print(f"{count}x{count}: a median of {1e3 * np.median(times_s):.0f} ms of CPU per frame")

"""The tables in docs/diagnosis.md. The links are made without the simulator."""

import time
from collections import Counter, defaultdict

import numpy as np

from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.diagnosis.budget import PART_NAMES
from mimo_cfo.receiver.diagnosis.diagnoser import diagnose_frames
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.benches import Bench, causes, diagnose
from tests.support.leave_out import MODELS, without
from tests.support.random_benches import FAULTS, faulty_link, random_link
from tests.support.signals import receive
from tests.support.true_budget import budget_errors, mixed_link
from tests.support.true_causes import room_causes, true_causes


def run(
    radios: int = 600, left_out: int = 20, mixtures: int = 300, first_seed: int = 10_000
) -> None:
    """Seeds below 10,000 were used to develop the rules."""
    _whole_radios(range(first_seed, first_seed + radios))
    _models_left_out(range(first_seed, first_seed + left_out))
    _budget(range(first_seed, first_seed + mixtures))
    _cost()


def _row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def _head(*names: str) -> None:
    print()
    _row(*names)
    print("|---" * len(names) + "|")


def _whole_radios(seeds: range) -> None:
    by_count: dict[str, Counter[str]] = defaultdict(Counter)
    by_fault: dict[str, Counter[str]] = defaultdict(Counter)
    for seed in seeds:
        faults, bench = random_link(seed)
        samples = bench.samples()
        found = causes(diagnose(bench.waveform, samples, bench.rate_hz))
        true = true_causes(faults, bench, samples)
        wrong = set(found) - true - {"undecided"}
        first = "nothing" if not found else "right" if found[0] in true else found[0]
        outcome = ["links", first if first in ("nothing", "right", "undecided") else "wrong"]
        outcome += ["any wrong"] * bool(wrong) + ["unsaid"] * (not found and _errs(bench, samples))
        kind = ("No fault, in a poor room" if true else "Sound", "One fault", "Two faults")
        by_count[kind[len(faults)]].update(outcome)
        by_count["All"].update(outcome)
        for fault in faults:
            named = FAULTS[fault].cause in found
            by_fault[fault].update([f"{len(faults)}"] + [f"{len(faults)} named"] * named)
        if wrong or "unsaid" in outcome:
            print(f"Seed {seed} has {faults}, and gets {found}.", flush=True)
    columns = "links", "right", "undecided", "wrong", "nothing", "any wrong", "unsaid"
    _head(
        "Radios",
        "Links",
        "First finding right",
        "`undecided`",
        "Wrong",
        "No finding",
        "Any finding wrong",
        "No finding, and a BER over 0.001",
    )
    for name in ("Sound", "No fault, in a poor room", "One fault", "Two faults", "All"):
        _row(name, *(by_count[name][column] for column in columns))
    _head("Fault", "Cause", "Named when alone", "Named beside another")
    for fault, counts in ((fault, by_fault[fault]) for fault in FAULTS):
        shares = (f"{counts[f'{n} named']} of {counts[str(n)]}" for n in (1, 2))
        _row(fault, f"`{FAULTS[fault].cause}`", *shares)


def _errs(bench: Bench, samples: np.ndarray) -> bool:
    bers = [frame.ber for frame in receive(bench.waveform, samples, bench.rate_hz)]
    return bool(np.mean([ber for ber in bers if ber is not None] or [1]) > 1e-3)


def _models_left_out(seeds: range) -> None:
    _head("Model left out", "Links", "`undecided`", "No finding", "A true, broader cause", "Wrong")
    for name, model in MODELS.items():
        counts: Counter[str] = Counter()
        wrong: Counter[str] = Counter()
        for seed in seeds:
            fault = model.faults[seed % len(model.faults)]
            bench = faulty_link([fault], seed)
            with without(name):
                diagnosis = bench.diagnosis()
            if diagnosis.locked:  # Without a lock, no model is fitted.
                found = causes(diagnosis)
                true = {"undecided", FAULTS[fault].cause, *model.broader} | room_causes(bench)
                wrong.update(untrue := set(found) - true)
                said = "undecided" if "undecided" in found else "true" if found else "nothing"
                counts.update(["links", "wrong" if untrue else said])
        cells = (counts[column] for column in ("links", "undecided", "nothing", "true"))
        _row(name, *cells, _listed(wrong) or 0)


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

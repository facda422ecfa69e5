"""What raises events, and what does not: on made-up frames, whose truth is known exactly."""

import json
from collections import Counter
from dataclasses import replace
from datetime import datetime, timezone

import numpy as np
import pytest

from mimo_cfo import Diagnosis, Event, Finding, InputError, Waveform
from mimo_cfo.instrument.watch.capture import Captures
from mimo_cfo.instrument.watch.watcher import LinkWatcher
from mimo_cfo.radio.source import Block, SourceInfo
from mimo_cfo.receiver.pipeline.reader import Reader
from tests.support.frames import PERIOD_S, RATE_HZ, made_up
from tests.support.runs import ListedSource

HEALTHY = ["started", "locked", "ended"]


def watching(**limits):
    return LinkWatcher(Reader(ListedSource([], rate_hz=RATE_HZ)), Waveform(), limits)


def until(time_s):
    """An empty block there stands for all the samples before it."""
    return [Block(np.zeros((2, 0), np.complex64), round(time_s * RATE_HZ))]


def watch(frames, end_s=None, **limits):
    watcher = watching(**limits)
    watcher.take(until(0), [], 16_384)
    watcher.take(until(end_s or frames[-1].time_s + PERIOD_S), frames, 16_384)
    watcher.finish(Diagnosis(), len(frames), None)
    events, _ = watcher.journal.since()
    assert [event.time_s for event in events] == sorted(event.time_s for event in events)
    return watcher, events


def names(events):
    return [event.event for event in events]


def wander_hz(count, kind):
    rng = np.random.default_rng(5)
    white = rng.standard_normal(count)
    return {
        "white": 30 * white,
        "drift": white + 20 * np.arange(count),
        "walk": np.cumsum(5 * white),
        "outliers": white + 5000 * (rng.random(count) < 0.002),
        "fading": 10 * white / np.sqrt(rng.exponential(size=count)),
    }[kind]


@pytest.mark.parametrize("kind", ["white", "drift", "walk", "outliers", "fading"])
def test_noise_and_drift_are_no_steps(kind):
    assert names(watch(made_up(wander_hz(20_000, kind)))[1]) == HEALTHY


@pytest.mark.parametrize(("kind", "step_hz"), [("white", 3000), ("drift", -400), ("walk", 100)])
def test_a_hop_is_one_step_at_its_frame(kind, step_hz):
    cfo_hz = wander_hz(400, kind) + step_hz * (np.arange(400) >= 150)
    (step,) = [event for event in watch(made_up(cfo_hz))[1] if event.is_bad]
    assert (step.event, step.time_s) == ("cfo_step", pytest.approx(150 * PERIOD_S))


def test_a_retune_is_no_step():
    frames = made_up([100] * 50 + [5000] * 50)
    frames[50:] = [replace(frame, frequency_hz=9e8) for frame in frames[50:]]
    assert names(watch(frames)[1]) == HEALTHY


def test_an_outage_has_its_times_and_two_missed_frames_are_none():
    frames = made_up([0] * 300)
    del frames[200:240], frames[50:52]
    watcher, events = watch(frames, end_s=400 * PERIOD_S)
    assert names(events) == ["started", "locked", "lock_lost", "locked", "lock_lost", "ended"]
    assert [event.time_s / PERIOD_S for event in events] == pytest.approx(
        [0, 0, 200, 240, 300, 400]
    )
    assert watcher.broken is None


@pytest.mark.parametrize("cycle", [12, 1500])
def test_a_link_that_flaps_fast_or_slowly_gives_a_few_events(cycle):
    events = watch([f for n, f in enumerate(made_up([0] * 24_000)) if n % cycle >= 6])[1]
    assert Counter(names(events)) == {"started": 1, "locked": 6, "lock_lost": 5, "ended": 1}
    assert "keeps recurring" in events[-3].message


def test_a_flapping_link_that_settles_is_locked_again():
    frames = [f for n, f in enumerate(made_up([0] * 1500)) if n > 400 or n % 20 < 10]
    *_, lost, locked, _ = watch(frames)[1]
    assert (lost.event, locked.event) == ("lock_lost", "locked")
    assert locked.time_s == pytest.approx(400 * PERIOD_S + 10, abs=0.1)


@pytest.mark.parametrize(
    ("limit", "value", "field", "bad"),
    [
        ("max_cfo_hz", 1000, "cfo_hz", -1500.0),
        ("min_snr_db", 20, "snr_db", 5.0),
        ("max_evm_db", -20, "evm_db", [-30.0, -10.0]),
    ],
)
def test_a_limit_is_broken_and_kept_again_but_not_by_a_damaged_frame(limit, value, field, bad):
    frames = made_up([0] * 300)
    frames[20] = replace(frames[20], damaged=True, cfo_hz=1e6, snr_db=-99.0, evm_db=[9.0, 9.0])
    assert watch(frames, **{limit: value})[0].broken == []
    frames[102:204] = [replace(frame, **{field: bad}) for frame in frames[102:204]]
    watcher, events = watch(frames, **{limit: value})
    told = [(event.event, round(event.time_s / PERIOD_S)) for event in events if event.limit]
    assert told == [("limit", 102), ("limit_cleared", 204)]
    assert (watcher.broken, watcher.broken_now) == ([limit], frozenset())


def test_a_limit_is_not_kept_by_a_run_that_never_measured_it():
    assert watch([], end_s=1, min_snr_db=3)[0].broken == ["lock", "min_snr_db"]
    assert watch(made_up([0] * 9), end_s=1, min_snr_db=3)[0].broken == ["lock"]
    assert watch(made_up([2000] * 2), max_cfo_hz=1000)[0].broken == ["max_cfo_hz"]
    with pytest.raises(InputError, match="payload"):
        LinkWatcher(Reader(ListedSource([])), Waveform(bare=True), {"max_evm_db": -20})


def test_a_finding_is_told_once_and_outlasts_an_outage():
    watcher, loud = watching(), Finding("clipping", "It clips", "Lower the gain.")
    watcher.take(until(1), made_up([0] * 60), 16_384)
    for lately in (Diagnosis((loud,), locked=True), Diagnosis(), Diagnosis((loud,), locked=True)):
        watcher.examine(lately, 500_000)
    watcher.examine(Diagnosis(locked=True), 900_000)
    watcher.finish(Diagnosis((loud,), locked=True), 60, None)
    told = [(event.event, event.cause) for event in watcher.journal.since()[0] if event.cause]
    assert told == [("finding", "clipping"), ("finding_cleared", "clipping")]


def test_a_capture_at_full_rate_has_a_quarter_second_on_each_side_of_a_late_event(tmp_path):
    info, warnings, size = SourceInfo("radio", "fast", 20e6, 2), [], 1 << 16
    captures = Captures(tmp_path, 2e9, Waveform(), lambda: info, warnings.append)
    samples = np.zeros((size, 2), np.complex64).T
    for n in range(900):
        if n == 760:  # 0.49 s after it happened
            captures.hear(Event("finding", 2.0, datetime.now(timezone.utc), "x", "clipping"))
        captures.take([Block(samples, n * size)])
    captures.close()
    (meta,) = tmp_path.glob("*.sigmf-meta")
    before = json.loads(meta.read_text())["annotations"][0]["core:sample_start"]
    after = meta.with_suffix(".sigmf-data").stat().st_size // 16 - before
    meta.with_suffix(".sigmf-data").unlink()
    assert before == after >= 0.25 * 20e6 and not warnings

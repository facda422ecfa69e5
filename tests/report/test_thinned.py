"""A thinned log gives the report of the full one, and both give their outages."""

import json
import math
from dataclasses import replace
from datetime import datetime, timezone

import numpy as np
import pandas as pd
import pytest

import mimo_cfo
from mimo_cfo.instrument.log import RunLog
from mimo_cfo.radio.conditions import Conditions
from mimo_cfo.report import watch
from mimo_cfo.report.from_log import run_from_log
from mimo_cfo.report.page import render_page
from mimo_cfo.results.events import Event, event_line
from mimo_cfo.results.run_info import RunInfo
from tests.support.frames import PERIOD_S, RATE_HZ, made_up

BEGAN = datetime(2025, 3, 1, 22, tzinfo=timezone.utc)
RUN = RunInfo("radio", BEGAN, mimo_cfo.Waveform(), Conditions())
COUNT = 12_000
END_S = COUNT * PERIOD_S + 7


def write(path, frames, **settings):
    log = RunLog(path, settings, lambda: RUN, RATE_HZ, 0.0)
    for first in range(0, len(frames), 37):
        some = frames[first : first + 37]
        log.write(some, some[-1].time_s + PERIOD_S)
    log.finish(END_S)
    return path


def read(path):
    return run_from_log(path, lambda _: None)


@pytest.fixture(scope="module")
def frames():
    """White frequency noise, with flawed frames, a short outage and a long one."""
    rng = np.random.default_rng(3)
    true_hz = 12_345 + 0.3 * rng.standard_normal(COUNT)
    phase_rad = math.tau * PERIOD_S * np.cumsum(true_hz) + 1e-3 * rng.standard_normal(COUNT)
    frames = made_up(true_hz + rng.standard_normal(COUNT), phase_rad)
    for n, frame in enumerate(frames):
        frame.snr_db, frame.evm_db = 30 + rng.normal(), [-30 + rng.normal(), -25.0]
        frame.interfered, frame.damaged = n % 11 == 0 or 900 < n < 1100, n % 501 == 7
        frame.phase_run = int(n >= 3000)
        if frame.interfered or frame.damaged:
            frame.snr_db, frame.ber = 3.0, 0.1
    del frames[8010:8020], frames[3000:3500]
    return frames


@pytest.mark.parametrize("suffix", [".jsonl", ".csv"])
def test_the_totals_are_those_of_the_full_log(tmp_path, frames, suffix):
    full = read(write(tmp_path / "full.jsonl", frames))
    thin = read(write(tmp_path / f"thin{suffix}", frames, log_interval_s=1.0))
    ours, theirs = thin.frames.totals, full.frames.totals
    for name in ("frames", "missed", "damaged", "interfered", "ambiguous", "without_payload"):
        assert getattr(ours, name) == getattr(theirs, name)
    for name in ("count", "mean", "lowest", "highest", "std"):
        assert getattr(ours.cfo_hz, name) == pytest.approx(getattr(theirs.cfo_hz, name), abs=2e-4)
    for name in ("snr_db", "ber", "overall_ber", "clock_error_ppm"):
        assert getattr(ours, name).mean == pytest.approx(getattr(theirs, name).mean, rel=2e-4)
    assert ours.evm_db == pytest.approx(theirs.evm_db, abs=0.005)
    assert np.nanmax(thin.frames.rows.high("cfo_hz")) == pytest.approx(theirs.cfo_hz.highest)
    periods = np.array(thin.availability.listed) / PERIOD_S
    np.testing.assert_allclose(periods, [(3000, 3500), (8010, 8020), (COUNT, END_S / PERIOD_S)])
    np.testing.assert_allclose(full.availability.listed, thin.availability.listed[:2])
    assert thin.availability.share == pytest.approx(1 - (510 * PERIOD_S + 7) / END_S)


def test_the_allan_deviation_is_that_of_white_frequency_noise(tmp_path, frames):
    figures = read(write(tmp_path / "a.jsonl", frames, log_interval_s=0.25)).stability
    allan = figures.allan
    assert figures.from_phase and (figures.noise, figures.modified) == (None, None)
    assert allan.tau_s[:4] == pytest.approx([0.25, 0.5, 1, 2])
    assert allan.hz[:4] == pytest.approx(0.3 * np.sqrt(PERIOD_S / allan.tau_s[:4]), rel=0.15)
    assert abs(figures.mean_cfo_hz.value - 12_345) < 3 * figures.mean_cfo_hz.std < 0.02


def test_every_interval_has_its_line_and_a_retune_begins_another(tmp_path, frames):
    moved = [*frames[:100], *(replace(f, frequency_hz=9e8, cfo_hz=7.0) for f in frames[100:200])]
    path = write(tmp_path / "a.jsonl", moved, log_interval_s=1.0)
    table = pd.read_json(path, lines=True)
    assert table.time_s.tolist() == pytest.approx([0, 1, 100 * PERIOD_S, *range(2, 204)])
    assert (table.frames.sum(), set(table.log_version)) == (200, {2})
    assert [line.frames for line in mimo_cfo.read_log(path)] == [62, 38, 23, 61, 16]
    assert read(path).frames.totals.cfo_hz.mean == 7


@pytest.fixture
def with_events(tmp_path, frames):
    def written(*told):
        events = [Event(name, time_s, BEGAN, text) for name, time_s, text in told]
        (tmp_path / "e.jsonl").write_bytes(b"".join(map(event_line, events)))
        return write(tmp_path / "a.jsonl", frames[:100], events=tmp_path / "e.jsonl")

    return written


def test_the_events_give_a_full_log_its_last_outage_and_stay_text(with_events):
    told = [("started", 0, "<script>"), ("lock_lost", 1.6384, "x"), ("radio_lost", 2, "x")]
    run = read(with_events(*told, ("ended", 3600, "x")))
    ((utc, _, lasted, reason),) = watch.outages(run).rows
    assert (utc[:19], lasted) == ("2025-03-01 22:00:01", "59 min 58 s, to the end")
    assert reason == "The radio was lost"
    page = render_page(run)
    assert "<script>" not in page and page.index("Availability") < page.index("Mean CFO")
    assert watch.outages(read(with_events(*told[:2]))).rows[0][2].endswith("or more")


def test_events_that_are_missing_or_another_runs_are_only_a_note(with_events, tmp_path):
    log, events = with_events(("started", 0, "x")), tmp_path / "e.jsonl"
    events.write_text(
        json.dumps(json.loads(events.read_text()) | {"utc": "2026-01-01T00:00+00:00"})
    )
    assert "another run" in read(log).notes[0]
    events.write_text('{"events_version": 2}\n')
    assert "Upgrade" in read(log).notes[0]
    events.unlink()
    assert "missing" in read(log).notes[0] and read(log).frames.totals.frames == 100

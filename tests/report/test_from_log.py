import pickle
from dataclasses import replace
from datetime import datetime, timezone

import numpy as np
import pytest

from mimo_cfo.radio.conditions import Conditions
from mimo_cfo.report import history_figures, stability_figures, subject, summary
from mimo_cfo.report.subject import Frames
from mimo_cfo.results.run_info import RunInfo
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.oscillators import frames_of_phase
from tests.support.recordings import frame_result


def steady(count, **changes):
    return [frame_result(i, **{"cfo_hz": 100.0 + i % 3} | changes) for i in range(count)]


def test_a_long_runs_figures_and_trace_are_those_of_its_frames(logged, numbers):
    """5 Hz/s of drift, 2 Hz of noise, an outage of 1,000 frames, a spike and a damaged frame."""
    index = np.r_[0:4000, 5000:9000]
    cfo_hz = 1000 + 5 * (index - 4499.5) * 16_384 / 20e6
    cfo_hz += np.random.default_rng(0).normal(0, 2, len(index))
    cfo_hz[100] = 1050
    results = [frame_result(i, cfo_hz=cfo) for i, cfo in zip(index.tolist(), cfo_hz, strict=True)]
    results[7000] = frame_result(8000, cfo_hz=9e5, damaged=True, evm_db=[0.0, 0.0])
    run, kept_hz = logged(results), np.delete(cfo_hz, 7000)
    shown = numbers(run)
    assert shown["Mean CFO"] == pytest.approx(kept_hz.mean(), abs=0.01)
    assert shown["Of the carrier"] == pytest.approx(1000 / 2450, abs=1e-3)
    assert shown["Drift"] == pytest.approx(5, abs=0.05)
    assert shown["Scatter (standard deviation)"] == pytest.approx(kept_hz.std(ddof=1), rel=1e-3)
    assert shown["Noise per frame"] == pytest.approx(2, rel=0.1)
    assert (shown["Frames found"], shown["Frames missed"]) == (8000, 1000)
    assert (shown["Frames damaged"], shown["Highest"]) == (1, 1050)
    assert (shown["Typical EVM, TX 0"], shown["Typical EVM, TX 1"]) == (-24.5, None)
    assert "from each frame's own CFO" in summary.notes(run)[-1]

    axes = history_figures.cfo_history(run).axes[0]
    time_s = axes.lines[0].get_xdata()
    assert len(time_s) <= 1400 and not np.any((time_s > 3.3) & (time_s < 4.08))
    assert max(bar[1, 1] for bar in axes.collections[0].get_segments()) == 1050
    assert axes.get_ylim()[1] < 1100


def test_a_log_says_that_it_was_simulated_and_when_and_with_what(logged):
    taken = datetime(2025, 3, 4, 5, 6, 7, tzinfo=timezone.utc)
    conditions = Conditions(serial="31A", rx_gain_db=24.0, input_dbfs=(-20.0, None))
    run = logged(
        steady(3), described=RunInfo("simulated", taken, Waveform(modulation="16qam"), conditions)
    )
    settings = dict(summary.tables(run)["Settings"])
    assert "simulated" in summary.notes(run)[0] and "16QAM" in settings["Payload"]
    assert (settings["Serial number"], settings["RX gain"]) == ("31A", "24 dB")
    assert settings["Taken"] == "2025-03-04 05:06:07 UTC"
    assert dict(summary.tables(logged(steady(3)))["Settings"])["Source"].startswith("not stated")


def test_the_allan_deviation_comes_from_the_phase_with_a_fractional_scale(logged):
    run = logged(frames_of_phase(np.random.default_rng(0).normal(0, 1e-3, 2000), std_rad=1e-3))
    figure = stability_figures.allan(run)
    figure.draw_without_rendering()
    (axes,) = figure.axes
    tau_s, hz = axes.lines[0].get_data()
    assert hz[:7] == pytest.approx(np.sqrt(3) * 1e-3 / (2 * np.pi * tau_s[:7]), rel=0.1)
    assert axes.child_axes[0].get_ylim() == pytest.approx(np.divide(axes.get_ylim(), 2.45e9), abs=0)
    assert not summary.notes(run)


def test_the_mean_is_of_the_last_tuning_and_the_plots_of_the_longest(logged, numbers):
    later = [frame_result(i, cfo_hz=9000.0, frequency_hz=915e6) for i in (6, 7)]
    run = logged(steady(6) + later)
    assert (numbers(run)["Mean CFO"], numbers(run)["Highest"]) == (9000, 9000)
    assert "the frames at 2.45 GHz" in summary.notes(run)[1]


@pytest.mark.parametrize(
    ("order", "note"),
    [
        ([6, 5, 2, 1, 0], "sorted by time"),
        ([0, 1, 2, 5, 1, 2, 5, 6], "3 row(s) repeat"),
        ([0, 5, 6, 0, 1, 2], "1 row(s) repeat"),
    ],
)
def test_rows_sorted_otherwise_or_logged_twice_give_the_same_figures(logged, order, note):
    results = {i: frame_result(i, evm_db=[-20.0 - i]) for i in (0, 1, 2, 5, 6)}
    run = logged([results[i] for i in order])
    assert summary.tables(run) == summary.tables(logged(list(results.values())))
    assert note in summary.notes(run)[0]


@pytest.mark.parametrize(
    ("blank", "note", "mean_hz"),
    [
        ({"time_s": np.nan}, "no time_s, which was taken from start_sample", 150),
        ({"time_s": np.nan, "sample_rate_hz": np.nan}, "neither time_s nor", 150),
        ({"cfo_hz": np.nan}, "no usable cfo_hz", 100),
    ],
)
def test_a_blank_cell_gets_a_note(logged, numbers, blank, note, mean_hz):
    results = steady(4, cfo_hz=100.0)
    results[2] = replace(results[2], **{"cfo_hz": 300.0} | blank)
    run = logged(results, "run.csv")
    assert numbers(run)["Mean CFO"] == mean_hz and note in summary.notes(run)[0]


def test_interference_is_a_share_and_stays_out_of_the_typical_figures(logged, numbers):
    results = steady(8)
    for i in (2, 5):
        results[i] = frame_result(i, cfo_hz=700.0, interfered=True, evm_db=[10.0], ber=0.2)
    run = logged(results)
    shown = numbers(run)
    assert (shown["Typical EVM"], shown["Typical BER"], shown["Highest"]) == (-24.5, 0, 101)
    assert shown["BER of all frames"] == 0.05 and "hit 25 %" in summary.notes(run)[0]


@pytest.mark.parametrize(("apart_hz", "noise_hz", "shown"), [(200, 1, 1), (2, 0, 0), (30, 300, 0)])
def test_antennas_cfos_show_only_when_they_differ(logged, numbers, apart_hz, noise_hz, shown):
    cfos_hz = np.random.default_rng(1).normal([0, apart_hz], noise_hz, (50, 2)).tolist()
    run = logged([frame_result(i, cfo_tx_hz=c) for i, c in enumerate(cfos_hz)])
    rows = numbers(run)
    assert ("CFOs differ" in summary.notes(run)[0]) == shown
    assert rows.get("CFO of TX 1") == (pytest.approx(200, abs=1) if shown else None)


def test_memory_does_not_grow_with_the_frames(monkeypatch):
    monkeypatch.setattr(subject, "_MOST_PAIRS", 1024)
    frames, sizes = Frames(Waveform()), []
    for first in (0, 4096, 8192, 12_288):
        frames.add([frame_result(i) for i in range(first, first + 4096)])
        sizes.append(
            len(pickle.dumps({**vars(frames), "totals": vars(frames.totals) | {"stability": None}}))
        )
    assert sizes[3] < 1.05 * sizes[0]

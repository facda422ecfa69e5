import html
import re
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import scipy.stats

from mimo_cfo.radio.recordings.opening import open_recording
from mimo_cfo.report import frame_figures, history_figures, summary
from mimo_cfo.report.frames import collect_frames
from mimo_cfo.report.page import render_page
from mimo_cfo.report.run import Run, run_from_recording
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.recordings import frame_result

STORED = Path(__file__).parents[1] / "stored/version1/recording.sigmf-meta"


def run_of(results, name="run.jsonl"):
    return Run(name, collect_frames(results))


def numbers(run):
    """The first number in each row of the tables."""
    rows = summary.headlines(run) + summary.offset_statistics(run) + summary.link_statistics(run)
    found = {name: re.match(r"[-+\d.,e]+", value) for name, value in rows}
    return {name: match and float(match[0].replace(",", "")) for name, match in found.items()}


def pictures(page):
    return [html.unescape(title) for title in re.findall(r'<img alt="(.*?)" src="data:', page)]


@pytest.fixture(scope="module")
def long_run():
    """5 Hz/s of drift, 2 Hz of noise, an outage of 1,000 frames, a spike and a damaged frame."""
    index = np.r_[0:4000, 5000:9000]
    cfo_hz = 1000 + 5 * (index - 4499.5) * 16_384 / 20e6
    cfo_hz += np.random.default_rng(0).normal(0, 2, len(index))
    cfo_hz[100] = 1050
    results = [frame_result(i, cfo_hz=cfo) for i, cfo in zip(index.tolist(), cfo_hz, strict=True)]
    results[7000] = frame_result(8000, cfo_hz=9e5, damaged=True, evm_db=[0.0, 0.0])
    return run_of(results)


@pytest.fixture(scope="module")
def replayed():
    with closing(open_recording([STORED])) as recording:
        waveform = Waveform.from_dict(recording.info.waveform)
        return run_from_recording(recording, waveform, lambda position: None)


def test_the_figures_are_those_of_the_frames(long_run):
    shown = numbers(long_run)
    assert shown["Mean CFO"] == pytest.approx(1000, abs=0.1)
    assert shown["Of the carrier"] == pytest.approx(1000 / 2450, abs=1e-3)
    assert shown["Drift"] == pytest.approx(5, abs=0.05)
    assert shown["Frame-to-frame scatter"] == pytest.approx(2, rel=0.1)
    assert (shown["Frames found"], shown["Frames missed"]) == (8000, 1000)
    assert (shown["Frames damaged"], shown["Highest"]) == (1, 1050)
    assert (shown["Median EVM, stream 0"], shown["Median EVM, stream 1"]) == (-24.5, None)


def test_the_drifts_error_is_that_of_a_linear_regression():
    results = [frame_result(i, cfo_hz=c) for i, c in enumerate([5.0, 9.0, 2.0, 8.0, 7.0, 3.0])]
    fit = scipy.stats.linregress([r.time_s for r in results], [r.cfo_hz for r in results])
    slope, _, error, _ = dict(summary.offset_statistics(run_of(results)))["Drift"].split()
    assert (float(slope), float(error)) == pytest.approx((fit.slope, fit.stderr), rel=0.01)


def test_a_long_trace_keeps_its_spike_and_its_gap(long_run):
    (axes,) = history_figures.cfo_history(long_run).axes
    time_s = axes.lines[0].get_xdata()
    assert len(time_s) < 1000
    assert not np.any((time_s > 3.3) & (time_s < 4.08))
    assert max(bar[1, 1] for bar in axes.collections[0].get_segments()) == 1050
    assert axes.get_ylim()[1] < 1100


def test_statistics_use_one_carrier():
    results = [frame_result(i, cfo_hz=100.0) for i in range(5)]
    run = run_of([*results, frame_result(5, cfo_hz=9000.0, frequency_hz=915e6)])
    assert numbers(run)["Mean CFO"] == 100
    assert "only the frames at 2.45 GHz" in summary.notes(run)[0]


def test_a_log_sorted_by_another_column_gives_the_same_figures():
    results = [frame_result(i, evm_db=[-20.0 - i]) for i in (0, 1, 2, 5, 6)]
    backwards = run_of(results[::-1])
    assert numbers(backwards) == numbers(run_of(results))
    assert backwards.frames.evm_db.tolist() == [[-20, -21, -22, -25, -26]]


def test_the_page_stands_alone_and_keeps_names_as_text():
    name = '<script>alert("$name")</script> été.csv'
    page = render_page(run_of([frame_result(i) for i in (0, 1, 2, 4)], name))
    assert len(pictures(page)) == 4
    assert "<script" not in page
    assert html.escape(name) in page
    assert not re.search(r'(src|href)="(?!data:)|url\(', page)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("results", "expected"),
    [
        ([], "holds no frame"),
        ([frame_result(evm_db=None, snr_db=None, frequency_hz=None)], "not known"),
        ([frame_result(i, damaged=True, snr_db=None, evm_db=None) for i in range(3)], "left out"),
        ([frame_result(i, cfo_hz=c, evm_db=[1e300]) for i, c in enumerate([np.nan, 1e300])], "2"),
    ],
    ids=["empty", "one bare frame", "all damaged", "absurd values"],
)
def test_a_run_with_little_in_it_still_gives_a_page(results, expected):
    text = re.sub(r'src=".*?"', "", render_page(run_of(results)))
    assert expected in text
    assert not re.search(r"\b(nan|inf|None)\b", text)


def test_a_recording_adds_its_settings_constellations_and_channel(replayed):
    page = render_page(replayed)
    assert pictures(page)[-2:] == ["Constellations", "Channel"]
    assert "Simulated cable" in page
    shown = numbers(replayed)
    assert shown["Mean CFO"] == pytest.approx(20_000, abs=3)
    assert (shown["Frames missed"], shown["Samples known lost"]) == (2, 1400)


def test_only_the_corrected_constellation_is_clean(replayed):
    def distance_from_qpsk(axes):
        return np.std(np.abs(axes.lines[0].get_xydata()) - np.sqrt(0.5))

    before, after = frame_figures.constellations(replayed).axes[:2]
    assert distance_from_qpsk(after) < 0.05 < 0.3 < distance_from_qpsk(before)


def test_the_cables_impulse_response_peaks_at_its_gain(replayed):
    direct, leak = (line.get_xydata() for line in frame_figures.channel(replayed).axes[1].lines)
    assert direct[direct[:, 1].argmax()] == pytest.approx((0, 0), abs=0.2)
    assert leak[:, 1].max() == pytest.approx(-20, abs=1)

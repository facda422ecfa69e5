import html
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mimo_cfo.common.settings import as_flags
from mimo_cfo.instrument.opening import connect
from mimo_cfo.instrument.request import Request
from mimo_cfo.radio.recordings.choice import RecordingChoice
from mimo_cfo.receiver.diagnosis.budget import ErrorBudget, StreamBudget
from mimo_cfo.report import sample_figures, summary
from mimo_cfo.report.from_recording import run_from_recording
from mimo_cfo.report.page import render_page, write_report
from mimo_cfo.transmitter.stream import frame_stream
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.oscillators import frames_of_phase
from tests.support.recordings import components, foreign_sigmf, frame_result

STORED = Path(__file__).parents[1] / "stored/version1/recording.sigmf-meta"


def pictures(page):
    return [html.unescape(title) for title in re.findall(r'<img alt="(.*?)" src="data:', page)]


def opened(path, *settings):
    return connect(Request(RecordingChoice((path,), *settings)))


def replay(path, *settings):
    return run_from_recording(opened(path, *settings), lambda share: None, lambda share: None)


def recorded(folder, samples):
    data = components(samples).astype(np.float32)
    return foreign_sigmf(folder, data, num_channels=len(samples), sample_rate=20e6)


@pytest.fixture(scope="module")
def replayed():
    return replay(STORED)


def test_the_page_stands_alone_and_keeps_names_as_text(logged):
    name = '<script>alert("$name") été.csv'
    results = frames_of_phase(np.random.default_rng(0).normal(0, 1e-3, 300), std_rad=1e-3)
    page = render_page(logged(results[:50] + results[51:], name))
    expected = ["CFO over time", "Allan deviation", "Phase noise", "Phase", "EVM and SNR", "Losses"]
    assert pictures(page) == expected
    assert "<script" not in page and html.escape(name) in page
    assert not re.search(r'(src|href)="(?!data:)|url\(', page)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("results", "expected"),
    [
        ([], "holds no frame"),
        ([frame_result(evm_db=None, snr_db=None, frequency_hz=None)], "not known"),
        ([frame_result(i, damaged=True, snr_db=None, evm_db=None) for i in range(3)], "left out"),
        (
            [frame_result(i, cfo_hz=c, evm_db=[1e300]) for i, c in enumerate([np.nan, 1e300])],
            "2 row(s) have no usable cfo_hz",
        ),
    ],
    ids=["empty", "one bare frame", "all damaged", "absurd values"],
)
def test_a_run_with_little_in_it_still_gives_a_page(logged, results, expected):
    text = re.sub(r'src=".*?"', "", render_page(logged(results)))
    assert expected in text
    assert not re.search(r"\b(nan|inf|None)\b", text)


def test_a_recording_adds_its_settings_spectrum_constellations_and_channel(replayed, numbers):
    page = render_page(replayed)
    assert pictures(page)[-3:] == ["Spectrum", "Constellations", "Channel"]
    assert "Simulated cable" in page
    shown = numbers(replayed)
    assert shown["Mean CFO"] == pytest.approx(20_000, abs=3)
    assert shown["Frames missed"] == 2 and "1,400 samples lost" in page


def test_only_the_corrected_constellation_is_clean(replayed):
    def distance_from_qpsk(axes):
        return np.std(np.abs(axes.lines[0].get_xydata()) - np.sqrt(0.5))

    before, after = sample_figures.constellations(replayed).axes[:2]
    assert distance_from_qpsk(after) < 0.05 < 0.3 < distance_from_qpsk(before)


def test_the_cables_impulse_response_peaks_at_its_gain(replayed):
    direct, leak = (line.get_xydata() for line in sample_figures.channel(replayed).axes[1].lines)
    assert direct[direct[:, 1].argmax()] == pytest.approx((0, 0), abs=0.2)
    assert leak[:, 1].max() == pytest.approx(-20, abs=1)


def test_each_bar_of_the_budget_ends_at_its_part(replayed):
    parts_db = {"noise": -25.0, "phase_noise": -21.6, "motion": None, "echoes": -90.0}
    budget = ErrorBudget(3, (StreamBudget(1, -20.0, parts_db),), (), (), ())
    known = replace(replayed.replay, summary=replace(replayed.replay.summary, budget=budget))
    (axes,) = sample_figures.error_budget(replace(replayed, replay=known)).axes
    ends_db = [bar.get_x() + bar.get_width() for bar in axes.patches]
    shown = dict(zip((name.get_text() for name in axes.get_yticklabels()), ends_db, strict=True))
    assert shown == pytest.approx({"Measured EVM": -20, "Noise": -25, "Phase noise": -21.6})


def test_a_recording_with_no_frame_shows_its_spectrum_and_the_reason(tmp_path):
    tone = 0.1 * np.exp(2j * np.pi * 100 / 1024 * np.arange(200_000))
    run = replay(recorded(tmp_path, tone[None]))
    spectrum = sample_figures.spectrum(run).axes[0].lines[0].get_xydata()
    assert spectrum[spectrum[:, 1].argmax()] == pytest.approx((20 * 100 / 1024, -20), abs=0.05)
    (reason,) = summary.findings(run)
    assert html.escape(as_flags(reason.advice)) in render_page(run)


def test_clipping_is_said(tmp_path):
    loud = 6 * np.hstack(list(frame_stream(Waveform(), 6)))
    run = replay(recorded(tmp_path, np.clip(loud.real, -1, 1) + 1j * np.clip(loud.imag, -1, 1)))
    assert run.frames.totals.frames == 6 and summary.findings(run)[0].cause == "clipping"


def test_a_raw_file_read_the_wrong_way_gets_the_flags_that_work(tmp_path):
    samples = np.hstack(list(frame_stream(Waveform(), 3)))
    components(samples).astype(np.float32).tofile(tmp_path / "a.cf32")
    (finding,) = summary.findings(replay(tmp_path / "a.cf32", 20e6))
    assert "--n-rx 2" in as_flags(finding.advice)


def test_a_cancelled_report_writes_nothing(tmp_path):
    def cancel(share):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_report(opened(STORED), tmp_path / "a.html", cancel)
    assert not list(tmp_path.iterdir())

"""The controls, worked with the mouse and the keyboard."""

import re

import numpy as np
import pandas as pd
import pytest
from PyQt5.QtCore import QSettings, Qt
from PyQt5.QtGui import QImage
from PyQt5.QtWidgets import QDialog, QLabel

from mimo_cfo.common.errors import InputError
from mimo_cfo.dashboard.settings.recording_form import RecordingDialog
from mimo_cfo.dashboard.state.session import OUTPUTS_CLOSED
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.window.main_window import BUSY_REDRAW_MS, REDRAW_MS
from mimo_cfo.radio.recordings.choice import RecordingChoice
from mimo_cfo.receiver.pipeline.processor import Processor
from tests.support.signals import noise
from tests.support.soapy import read_events, was_silenced_and_closed


def test_sliders_drive_the_link_and_trouble_is_shown(launch):
    user = launch("cfo_hz=0")
    window, controls = user.window, user.window.controls
    user.sees("LOCKED")
    user.click(controls.cfo.slider, 0.75)
    wanted_hz = controls.cfo.box.value()
    assert wanted_hz == pytest.approx(10_000, rel=0.1)
    user.until(lambda: abs(user.cfo_hz - wanted_hz) < 0.2)
    assert window.pages.overview.history.truth.getData()[1][-1] == wanted_hz
    user.type(controls.cfo.box, "12k")
    user.until(lambda: abs(user.cfo_hz - 12_000) < 0.2)
    for text, complaint in (("12 dB", "not a frequency"), ("5M", "CFO goes from")):
        user.type(controls.cfo.box, text)
        user.is_told(complaint)
    assert controls.cfo.box.value() == 12_000
    user.qtbot.keyClick(controls.channel, Qt.Key_Down)
    user.until(lambda: np.abs(window.shown.detail.channel[0, 1]).mean() > 0.1)

    user.type(controls.gain.box, "20")
    user.until(lambda: all(clipping for _, _, clipping in window.readouts.meters.levels))
    user.until(lambda: "clipping" in window.lock.text.text())

    user.type(controls.gain.box, "-80")
    user.type(controls.snr.box, "-60")
    user.until(lambda: window.lock.text.text().startswith("The frames have stopped"))
    assert window.lock.word.text() == "NO LOCK"
    assert window.readouts.cfo.value.colour == window.readouts.evm.value.colour == theme.STALE
    assert "Stale" in window.readouts.cfo.caption.text()
    assert window.pages.overview.constellations.veil.isVisible()


def test_freeze_holds_the_display_and_loses_nothing(launch):
    user = launch("cfo_hz=500")
    window = user.window
    user.until(lambda: abs(user.cfo_hz - 500) < 1)
    user.press(Qt.Key_Space)
    user.sees("FROZEN")
    line, totals = window.pages.overview.history.headline.line, user.session.run.totals
    held, frames = line.getData()[1].copy(), totals.frames
    user.type(window.controls.cfo.box, "900")
    user.until(lambda: totals.frames > frames + 40)
    assert user.cfo_hz == pytest.approx(500, abs=1)
    assert np.array_equal(line.getData()[1], held)
    user.click(window.commands.freeze)
    user.until(lambda: abs(user.cfo_hz - 900) < 1)
    assert window.shown.rows.frames.sum() > frames + 40 and not window.shown.rows.gaps.any()
    user.press(Qt.Key_L, Qt.ControlModifier)
    user.until(lambda: len(window.shown.rows) and window.shown.rows.low("cfo").min() > 899)


def test_restart_keeps_the_history_and_settings_and_carries_on_in_the_log(launch, tmp_path):
    log = tmp_path / "log.jsonl"
    user = launch("cfo_hz=500", log=log)
    window, first = user.window, user.session.run
    user.type(window.controls.cfo.box, "700")
    user.until(lambda: abs(user.cfo_hz - 700) < 1)
    user.click(window.commands.start_stop)
    user.sees("STOPPED")
    user.until(lambda: first.state == "finished")
    logged = log.read_bytes()
    assert logged.count(b"\n") == first.totals.frames
    assert window.readouts.cfo.value.colour == theme.STALE

    user.press(Qt.Key_F5)
    user.until(lambda: window.shown.rows.frames.sum() > logged.count(b"\n") + 5)
    assert log.read_bytes().startswith(logged) and log.stat().st_size > len(logged)
    assert window.shown.rows.mean("cfo")[-1] == pytest.approx(700, abs=1)
    user.press(Qt.Key_H, Qt.ControlModifier)
    (tmp_path / "link.csv").symlink_to(log)
    user.choose_file(tmp_path / "link.csv")
    user.is_told("already exists")
    assert log.read_bytes().startswith(logged)
    user.click(window.messages.dismiss)
    assert not window.messages.isVisible()


def test_save_record_and_replay(launch, tmp_path):
    user = launch("cfo_hz=-1500")
    window = user.window
    user.until(lambda: window.shown.detail)
    for key, name in ((Qt.Key_S, "a.png"), (Qt.Key_H, "a.csv"), (Qt.Key_E, "a.npy")):
        user.press(key, Qt.ControlModifier)
        user.choose_file(tmp_path / "a")
        user.is_told(f"Saved {tmp_path / name}")
    user.session.news.append(InputError("Trouble."))
    user.is_told("Trouble.")
    good, bad = (line.palette().window().color() for line in window.messages.lines[-2:])
    assert good.green() > good.red() and bad.red() > bad.green()
    assert QImage(str(tmp_path / "a.png")).size() == window.size()
    table = pd.read_csv(tmp_path / "a.csv")
    assert table.cfo_mean_hz.to_numpy() == pytest.approx(-1500, abs=0.5)
    assert (table.true_mean_hz == -1500).all() and table.suspect_mean_hz.isna().all()
    (channel,) = np.load(tmp_path / "a.npy")["channel"]
    assert np.abs(channel).mean(axis=2) == pytest.approx(np.eye(2), abs=0.05)

    user.click(window.commands.record)
    user.choose_file(tmp_path / "take")
    user.until(lambda: window.commands.record.isChecked() and user.session.run.reader.recorder)
    user.until(
        lambda: re.fullmatch(r"Recording take: [\d.]+ s, [\d.]+ MB", window.counts.files.text())
    )
    seconds, megabytes = map(float, re.findall(r"[\d.]+", window.counts.files.text()))
    assert seconds == pytest.approx(megabytes / 32, abs=0.06, rel=0.01)  # 2 x 2 MS/s of cf32
    user.click(window.commands.record)
    user.until(lambda: not window.counts.files.text())
    user.type(window.controls.cfo.box, "0")
    user.press(Qt.Key_O, Qt.ControlModifier)
    user.choose_file(tmp_path / "take.sigmf-meta")
    user.sees("ENDED")
    assert window.source.badge.text() == "REPLAY"
    assert window.pages.overview.history.headline.line.getData()[1] == pytest.approx(-1500, abs=0.5)
    assert not len(window.pages.overview.history.truth.getData()[1])


def test_a_bad_choice_is_explained_and_the_run_goes_on(launch, frames_file, tmp_path):
    user = launch("cfo_hz=0")
    window, first = user.window, user.session.run
    (tmp_path / "bad.toml").write_text("n_rxx = 2")
    user.press(Qt.Key_P, Qt.ControlModifier)
    user.choose_file(tmp_path / "bad.toml")
    user.is_told("n_rxx")

    (tmp_path / "run.jsonl").write_text('{"start_sample": 0, "cfo_hz": 1.5, "log_version": 1}\n')
    user.press(Qt.Key_O, Qt.ControlModifier)
    user.choose_file(tmp_path / "run.jsonl")
    user.is_told("log")
    assert not window.findChildren(RecordingDialog)

    user.press(Qt.Key_O, Qt.ControlModifier)
    user.choose_file(frames_file(4, name="<b>é.cf32"))
    user.until(lambda: window.findChildren(RecordingDialog))
    dialog = user.dialog(RecordingDialog)
    rate, sample_format = (dialog.form.fields[name] for name in ("sample_rate_hz", "sample_format"))
    assert rate.isVisible() and not sample_format.isVisible()
    for text, complaint in (("fast", "not a frequency"), ("", "sample rate")):
        user.fill(dialog.form, n_rx="2", sample_rate_hz=text)
        user.click(dialog.confirm)
        user.until(lambda complaint=complaint: complaint in rate.problem.text())
        assert dialog.isVisible() and "--" not in rate.problem.text()
    assert user.session.run is first and first.state != "finished"
    user.type(rate.editor, "2M")
    user.sees("ENDED")
    assert first.state == "finished" and user.session.run.totals.frames == 4
    assert "<b>é.cf32" in window.source.text.text()
    assert window.source.text.textFormat() == window.messages.lines[0].textFormat() == Qt.PlainText

    menu = window.commands.sources
    menu.popup(window.pos())
    (item,) = [action for action in menu.actions() if action.text().startswith("sim-air")]
    user.qtbot.mouseClick(menu, Qt.LeftButton, pos=menu.actionGeometry(item).center())
    user.until(lambda: abs(user.cfo_hz - 47_300) < 20)


def test_a_recording_is_paced_and_can_be_sought_when_paused_or_ended(launch, frames_file):
    def two_offsets(sent):
        n = np.arange(sent.shape[1])
        turned = sent * np.exp(2j * np.pi * n / 20e6 * np.where(n < len(n) / 2, 1000, -3000))
        return turned + noise(np.random.default_rng(0), sent.shape, 1e-6)

    user = launch(RecordingChoice((frames_file(80, two_offsets),), 20e6, None, 2))
    controls = user.window.controls
    assert controls.speed.currentText() == "1/100 speed"
    user.sees("LOCKED")
    user.press(Qt.Key_P)
    user.sees("PAUSED")
    user.click(controls.seek, 0.7)
    user.until(lambda: abs(user.cfo_hz + 3000) < 1)
    assert user.reads(controls.time) == pytest.approx(0.75 * 0.0655, abs=0.003)
    controls.speed.setCurrentText("Flat out")
    user.click(controls.play)
    user.sees("ENDED")
    controls.speed.setCurrentText("1/300 speed")
    user.click(controls.seek, 0.2)
    user.until(lambda: abs(user.cfo_hz - 1000) < 1)
    assert user.window.controls is controls
    assert user.window.shown.rows.mean("cfo") == pytest.approx(1000, abs=1)
    assert user.session.run.totals.missed == 0


def test_a_radio_is_tuned_live_and_keeps_that_through_a_restart(launch, radio_flags, tmp_path):
    log = tmp_path / "events.jsonl"
    user = launch(radio_flags(gain_step=2))
    window, controls = user.window, user.window.controls
    user.sees("LOCKED")
    user.type(controls.frequency, "915M")
    user.type(controls.gain.box, "24.3")
    user.until(lambda: controls.gain.box.value() == 24)
    assert read_events(log, "gain_rx")[-1]["db"] == 24
    assert read_events(log, "frequency_rx")[-1]["hz"] == 915e6
    user.until(lambda: "0.351 ppm" in window.readouts.cfo.note.text())
    for text, complaint in (("high", "not a frequency"), ("900G", "tunes from")):
        user.type(controls.frequency, text)
        user.is_told(complaint)
    user.until(lambda: controls.frequency.text() == "915 MHz")

    user.click(window.commands.start_stop)
    user.until(lambda: was_silenced_and_closed(log))
    user.click(window.commands.start_stop)
    user.until(lambda: len(read_events(log, "open")) == 2)
    user.sees("LOCKED")
    assert read_events(log, "frequency_rx")[-1]["hz"] == 915e6
    assert read_events(log, "gain_rx")[-1]["db"] == 24
    assert (window.controls.frequency.text(), window.controls.gain.box.value()) == ("915 MHz", 24)


def test_a_lost_radio_offers_to_reconnect(launch, radio_flags, tmp_path):
    log, absent = tmp_path / "events.jsonl", tmp_path / "absent"
    user = launch(radio_flags(unplug_at=400_000, absent_while=absent))
    window, first = user.window, user.session.run
    assert not window.lock.remedy.isVisible()
    absent.touch()
    user.sees("RADIO LOST")
    assert window.lock.text.text() == str(first.error)
    assert user.cfo_hz == pytest.approx(-321, abs=1) and window.readouts.meters.stale
    user.click(window.lock.remedy)
    user.until(lambda: window.messages.isVisible() and window.lock.remedy.isVisible())
    absent.unlink()
    before = first.totals.frames
    user.click(window.lock.remedy)
    user.until(lambda: window.shown.rows.frames.sum() > before)
    assert OUTPUTS_CLOSED not in user.told
    window.close()
    assert len(read_events(log, "open")) == len(read_events(log, "close")) == 2


def test_a_source_still_opening_when_the_window_closes_is_closed(launch, radio_flags, tmp_path):
    user = launch("cfo_hz=0")
    user.session.open(radio_flags())
    while not read_events(tmp_path / "events.jsonl", "open"):
        assert not user.session.news
    user.window.close()
    assert was_silenced_and_closed(tmp_path / "events.jsonl")


def test_redraws_are_shed_and_counted_while_the_dsp_is_behind(launch, monkeypatch):
    user = launch("cfo_hz=0")
    window = user.window
    user.sees("LOCKED")
    monkeypatch.setattr(Processor, "behind", True)
    before = window.redraws
    user.until(lambda: "Redraws skipped" in window.counts.text.text())
    assert window.redraws - before < window.redraws_skipped
    assert not window.shown.rows.gaps.any()


def test_a_busy_dsp_gets_time_from_the_redraws(launch, radio_flags, monkeypatch):
    user = launch(radio_flags())
    for load, interval_ms in ((0.8, BUSY_REDRAW_MS), (0.2, REDRAW_MS)):
        held = property(lambda _, load=load: load, lambda _, _measured: None)
        monkeypatch.setattr(Processor, "load", held, raising=False)
        user.waits_redraws(2)
        assert user.window.timer.interval() == interval_ms


def test_a_bug_in_a_panel_is_shown_and_stops_nothing(launch, monkeypatch, capsys):
    user = launch("cfo_hz=0")
    with monkeypatch.context() as patch:
        patch.setattr(user.window.pages.overview, "draw", lambda _: 1 / 0)
        user.is_told("ZeroDivisionError")
        user.qtbot.wait(100)
    user.press(Qt.Key_Escape)
    user.sees("LOCKED")
    assert capsys.readouterr().err.count("Traceback") == 1


def test_the_layout_is_remembered_and_a_damaged_one_ignored(launch, tmp_path):
    def store():
        return QSettings(str(tmp_path / "layout.ini"), QSettings.IniFormat)

    user = launch("cfo_hz=0", store=store())
    assert user.window.isMaximized()  # The usual size and a title bar exceed this screen.
    user.window.showNormal()
    user.window.resize(user.window.width(), 550)
    user.window.pages.overview.splitter.moveSplitter(500, 1)
    sizes = user.window.pages.overview.splitter.sizes()
    user.press(Qt.Key_Minus)
    user.press(Qt.Key_3)
    user.press(Qt.Key_F1)
    assert "Freeze the display" in [
        label.text() for label in user.dialog(QDialog).findChildren(QLabel)
    ]
    user.window.close()

    window = launch("cfo_hz=0", store=store()).window
    assert (window.height(), window.pages.tabs.currentIndex()) == (550, 2)
    assert window.pages.overview.history.span.currentText() == "1 min"
    assert window.pages.overview.splitter.sizes() == pytest.approx(sizes, abs=10)
    window.close()
    store().setValue("geometry", "nonsense")
    assert launch("cfo_hz=0", store=store()).window.pages.tabs.currentIndex() == 0

"""The settings panel: the whole job without a flag."""

import json
import shlex

import pytest

from mimo_cfo.dashboard.settings import source_page
from mimo_cfo.dashboard.settings.command_line import other_end
from mimo_cfo.dashboard.settings.transmit import WarningDialog
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.wording import for_the_window
from mimo_cfo.hw_profiles.loader import load_profile, resolve_profile
from mimo_cfo.radio.recordings.choice import RecordingChoice
from mimo_cfo.radio.soapy.discovery import FoundRadio
from mimo_cfo.results.logs import read_log
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.command import run
from tests.support.soapy import read_events, was_silenced_and_closed


def test_a_radio_is_found_checked_applied_and_saved(launch, radio_flags, tmp_path, monkeypatch):
    profile = radio_flags(rx_antennas="A:B", clocks="internal:external", band="70e6:6e9")
    monkeypatch.setattr(source_page, "find_radios", lambda: [FoundRadio("Bench radio", profile)])
    log, user = tmp_path / "events.jsonl", launch("cfo_hz=0")
    panel = user.open_settings()
    form, antennas = panel.source.radio, panel.source.radio.fields["rx.antenna"].editor
    assert not read_events(log)
    user.click(panel.source.search)
    user.until(lambda: antennas.count())
    assert panel.source.sources.currentText() == "Found: Bench radio"
    assert [antennas.itemText(0), antennas.itemText(1)] == ["A", "B"]
    for name, wrong, right, complaint in (
        ("frequency_hz", "7G", "915M", "70 MHz to 6 GHz"),
        ("rx_gain_db", "61", "24dB", "0 dB to 60 dB"),
        ("rx.antenna", "C", "B", "offers A, B"),
        ("clock_source", "gpsdo", "external", "internal, external"),
        ("rx.channels", "1 1", "1 0", "listed twice"),
        ("n_rx", "3", "2", "offers 1, 2"),
        ("sample_rate_hz", "quick", "2MS/s", "not a frequency"),
    ):
        user.fill(form, **{name: wrong})
        assert complaint in form.fields[name].problem.text() and not panel.apply.isEnabled()
        user.fill(form, **{name: right})
        assert not form.fields[name].problem.isVisible()
    panel.tabs.setCurrentIndex(1)
    user.fill(panel.waveform, prefix="999")
    assert "from 1 to 256" in panel.waveform.fields["prefix"].problem.text()
    user.fill(panel.waveform, prefix="", comb_spacing="7")
    assert "must divide the FFT size" in panel.note.text()
    user.fill(panel.waveform, comb_spacing="", modulation="16qam")
    assert panel.command.text() == (
        "mimo-cfo tx --device driver=cfotest --sample-rate 2M --frequency 915M --modulation 16qam"
    )
    user.click(panel.save)
    user.choose_file(tmp_path / "mine")
    user.click(panel.apply)
    user.until(lambda: user.window.source.badge.text() == "RADIO")
    assert user.session.run.waveform == Waveform(modulation="16qam")
    assert read_events(log, "antenna_rx")[-1]["text"] == "B"
    assert read_events(log, "clock_source")[-1]["text"] == "external"
    assert read_events(log, "frequency_rx")[-1]["hz"] == 915e6
    assert not read_events(log, "setup_tx")

    saved = load_profile(tmp_path / "mine.toml")
    assert (saved.rx.channels, saved.rx.gain_db, saved.device) == ((1, 0), 24, profile.device)
    user.session.open(saved)
    user.until(lambda: user.session.name == "mine")
    assert user.session.run.waveform.modulation == "16qam"


def test_the_cfo_is_tuned_out_logged_saved_and_reported(launch, tmp_path):
    user = launch("cfo_hz=4900,snr_db=30")  # 2 ppm of 2.45 GHz
    panel = user.open_settings("Bench")
    bench, log = panel.bench, tmp_path / "run.jsonl"
    user.click(bench.log)
    user.choose_file(tmp_path / "run")
    user.until(lambda: log.exists() and "Log run.jsonl" in user.window.counts.files.text())
    user.until(lambda: log.read_text().count("\n") > 3)
    user.click(bench.tune)
    user.until(lambda: abs(user.cfo_hz) < 0.5)
    assert "corrected +2.000" in user.window.source.text.text().replace("1.9999", "2.000")
    user.click(bench.log)
    user.until(lambda: not user.window.counts.files.text())
    first, *_, last = read_log(log)
    assert (first.correction_ppm, last.correction_ppm) == pytest.approx((0, 2), abs=2e-4)
    user.click(panel.save)
    user.choose_file(tmp_path / "calibrated")
    assert load_profile(tmp_path / "calibrated.toml").correction_ppm == last.correction_ppm

    user.click(bench.report)
    user.choose_file(tmp_path / "page")
    user.until(lambda: bench.verdict.text().startswith("Wrote"))
    assert "run.jsonl" in (tmp_path / "page.html").read_text()
    log.write_text("no log")
    user.click(bench.report)
    user.choose_file(tmp_path / "second")
    user.until(lambda: bench.verdict.colour == theme.TONES["bad"])
    assert "run.jsonl" in bench.verdict.text() and not (tmp_path / "second.html").exists()


def test_the_doctor_and_the_cable_test_borrow_the_radio(launch, radio_flags, tmp_path):
    log = tmp_path / "events.jsonl"
    user = launch(radio_flags(cabled=True, paced=0, buffer_ms=30))
    bench = user.open_settings("Bench").bench
    user.click(bench.doctor)
    user.sees("TESTING")
    user.until(lambda: "SoapySDR" in bench.output.toPlainText())
    user.until(lambda: "Failed:" in bench.verdict.text())
    user.sees("NO LOCK")
    assert not read_events(log, "burst")

    user.click(bench.cable)
    user.click(user.dialog(WarningDialog).confirm)
    user.until(lambda: user.window.source.on_air.isVisible())
    user.until(lambda: not user.session.test)
    assert bench.verdict.text() == "PASS" and "Cabled to" in bench.output.toPlainText()
    user.sees("NO LOCK")
    assert not user.window.source.on_air.isVisible()

    user.click(bench.cable)
    user.click(user.dialog(WarningDialog).confirm)
    user.until(lambda: user.window.source.on_air.isVisible())
    user.click(user.window.commands.start_stop)
    user.sees("STOPPED")
    assert "no verdict" in bench.verdict.text() and was_silenced_and_closed(log)


def test_a_recording_is_read_again_with_another_waveform(launch, frames_file):
    user = launch(RecordingChoice((frames_file(4),), 2e6, None, 2), modulation="64qam")
    user.sees("ENDED")
    assert user.reads(user.window.readouts.ber.value) > 0.1
    panel = user.open_settings("Waveform")
    assert not panel.save.isEnabled()
    user.fill(panel.waveform, modulation="qpsk")
    user.click(panel.apply)
    user.until(lambda: user.reads(user.window.readouts.ber.value) == 0)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"n_tx": 3, "combs": (1, 4, 9), "bare": True, "training": "ts1", "chu_root": 3},
        {"n_tx": 1, "fft_size": 256, "prefix": 32, "comb_spacing": 8, "frame_period": 5000},
        {"n_tx": 4, "payload": "interleaved", "payload_symbols": 40, "modulation": "64qam"},
    ],
)
def test_the_other_ends_command_sends_the_same_waveform(settings, tmp_path):
    waveform, path = Waveform(**settings), tmp_path / "sent.sigmf-meta"
    words = shlex.split(other_end("tx", load_profile("b210"), 30.72e6 / 7, 915.0001e6, waveform))
    assert words[:4] == ["mimo-cfo", "tx", "--profile", "b210"]
    run("tx", *words[4:], "--frames", "1", "--output", path)
    stored = json.loads(path.read_text())
    assert waveform.to_dict() in stored["global"].values()
    assert stored["global"]["core:sample_rate"] == pytest.approx(30.72e6 / 7, rel=1e-14)
    assert stored["captures"][0]["core:frequency"] == 915.0001e6


def test_a_driver_name_stays_one_word_in_the_command():
    profile = resolve_profile(None, "driver=a b;$(c)")
    assert shlex.split(other_end("rx", profile, 1e6, 1e9, Waveform()))[3] == "driver=a b;$(c)"


def test_messages_name_fields_for_flags_but_leave_commands_and_files():
    assert for_the_window("Use `n_rx=1`.") == "Use “RX channels” = 1."
    assert for_the_window("Match `combs` and `bare`.") == "Match “Combs” and “Training alone”."
    for text in ("Run `mimo-cfo doctor --profile b210`.", "Cannot read a`--format.cf32."):
        assert for_the_window(text) == text

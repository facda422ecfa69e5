import json
import os
import re
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from mimo_cfo.cli.main import main
from mimo_cfo.common.errors import InputError, MimoCfoError
from mimo_cfo.doctor import examine, software, speed
from mimo_cfo.doctor.check import Check
from mimo_cfo.doctor.speed import Stopwatch, TrialRun, judge_dsp, judge_stream
from mimo_cfo.hw_profiles.loader import load_profile
from mimo_cfo.radio.soapy import api, clocks
from mimo_cfo.radio.soapy.binding import load_soapy
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.soapy import device_args, read_events


@pytest.fixture
def doctor(soapy_driver, monkeypatch, capsys):
    """Run the command on a computer that is fast enough. Gives the status and each finding."""
    monkeypatch.setattr(speed, "STREAM_TEST_S", 0.3)
    monkeypatch.setattr(speed, "_ENOUGH_SAMPLES", 0)
    monkeypatch.setattr(Stopwatch, "dsp_rate_hz", lambda *_: 100e6)
    monkeypatch.setattr(examine, "check_qt", lambda: Check("Dashboard", "pass", "Qt starts."))

    def run(*flags, **arguments):
        if arguments:
            device = device_args(buffer_ms=5000, **arguments)
            flags = ("--sample-rate", "1M", "--device", device, *flags)
        with pytest.raises(SystemExit) as ending:
            main(["doctor", *map(str, flags)])
        text = re.sub(r"\s+", " ", capsys.readouterr().out)
        return ending.value.code, re.split(r" (?=ok |WARN |FAIL |Passed)", text)

    return run


def only(findings, start):
    (finding,) = (finding for finding in findings if finding.startswith(start))
    return finding


def test_a_good_radio_passes_and_its_transmitter_is_never_touched(doctor, tmp_path):
    log = tmp_path / "events.jsonl"
    status, findings = doctor("--profile", "b210", mode="b210", log=log)
    assert status == 0
    assert only(findings, "Passed").startswith("Passed: 8. Warnings: 0. Failed: 0.")
    assert "b210: 2 RX at 1 MS/s, 2.45 GHz, gain 35 dB" in only(findings, "ok Receiver")
    events = [event["event"] for event in read_events(log)]
    assert "activate_rx" in events and events[-1] == "close"
    assert [event for event in events if event.endswith("_tx") or event == "burst"] == []


def test_with_no_radio_named_nothing_is_opened_or_searched_for(doctor, monkeypatch):
    monkeypatch.setattr(load_soapy(), "Device", None)
    status, findings = doctor()
    assert status == 0 and "cfotest" in only(findings, "ok Drivers")


@pytest.mark.parametrize(
    ("flags", "arguments", "start", "words"),
    [
        (["--profile", "b210"], {"mode": "b210", "rx_antennas": "A"}, "FAIL Radio", "'RX2'"),
        (["--profile", "b210"], {"mode": "b210", "tx_antennas": "A"}, "FAIL Trans", "'TX/RX'"),
        (["--tx-gain", 70], {"mode": "generic"}, "FAIL Transmitter", "0 to 60 dB"),
        (["--n-tx", 2], {"tx_channels": 1}, "WARN Transmitter", "only with --n-tx 1"),
        ([], {"absent_while": __file__}, "FAIL Radio", "plugged in"),
        ([], {"overflow_at": 30_000}, "FAIL Stream", "1 reported gap. Lower --sample-rate"),
        ([], {"quiet_at": 0}, "FAIL Stream", "no samples"),
        ([], {"rate_after_setup": 0.9e6}, "FAIL Radio", "900 kS/s"),
        ([], {"noise_dbfs": 0}, "WARN Stream", "lower --rx-gain"),
        (
            ["--profile", "rtlsdr", "--n-tx", 1],
            {"mode": "rtlsdr"},
            "ok Transmitter",
            "only receives",
        ),
    ],
)
def test_a_radio_is_held_against_its_profile(doctor, monkeypatch, flags, arguments, start, words):
    if "quiet_at" in arguments:
        monkeypatch.setattr(api, "QUIET_LIMIT_S", 0.2)
    status, findings = doctor(*flags, **arguments)
    assert status == start.startswith("FAIL")
    assert words in only(findings, start)


def test_an_unlocked_reference_fails(doctor, monkeypatch, tmp_path):
    monkeypatch.setattr(clocks, "REFERENCE_WAIT_S", 0)
    (tmp_path / "mine.toml").write_text('clock_source = "external"\ndevice.driver = "cfotest"')
    status, findings = doctor("--profile", tmp_path / "mine.toml", ref_locked="false")
    assert status == 1 and "not locked to its external reference" in only(findings, "FAIL Lock")


def test_the_bug_report_holds_what_was_read_back_and_what_the_stream_did(doctor, tmp_path):
    report = tmp_path / "doctor.json"
    flags = ["--profile", "b210", "--correction", 2, "--json", report]
    assert doctor(*flags, mode="b210", gain_step=8, overflow_at=60_000, lost=777)[0] == 1
    saved = json.loads(report.read_text())
    assert [(c["tuned_hz"], c["gain_db"]) for c in saved["radio"]["rx"]] == [
        (pytest.approx(2.45e9 + 4900, abs=1e-3), 32)
    ] * 2
    stream = saved["stream"]
    assert (stream["gaps"], stream["lost_samples"], stream["mtu_samples"]) == (1, 777, 2040)
    assert stream["timestamps_count_samples"]
    assert "cfotest" in saved["soapysdr"]["drivers"]
    assert "info: Opening the test driver" in saved["driver_messages"]
    stored = json.loads((Path(__file__).parents[1] / "stored/doctor-v1.json").read_text())
    assert saved["doctor_version"] == stored["doctor_version"]
    for section in ("computer", "soapysdr", "radio", "stream", "dsp"):
        assert saved[section].keys() >= stored[section].keys()


def test_the_bug_report_replaces_no_file_unasked_and_needs_no_radio(doctor, tmp_path):
    report = tmp_path / "doctor.json"
    report.write_text("mine")
    assert doctor("--json", report)[0] == 2 and report.read_text() == "mine"
    assert doctor("--json", report, "--force")[0] == 0
    assert json.loads(report.read_text())["radio"] is None


def test_a_missing_driver_fails_with_the_way_to_install_it(doctor):
    status, findings = doctor("--device", "driver=cfoabsent")
    assert status == 1 and "scripts/setup --drivers" in only(findings, "FAIL Drivers")


def test_no_hardware_driver_at_all_is_a_warning(doctor, monkeypatch):
    monkeypatch.setattr(software, "load_drivers", lambda: (load_soapy(), {"remote": "0.5.2"}, []))
    status, findings = doctor()
    assert status == 0 and "scripts/setup --drivers" in only(findings, "WARN Drivers")


def test_a_module_that_does_not_load_is_named(soapy_driver, tmp_path):
    (tmp_path / "libbroken.so").write_text("not a library")
    code = "from mimo_cfo.doctor.software import *; print(list(check_soapy(None)))"
    environment = os.environ | {"SOAPY_SDR_PLUGIN_PATH": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert "libbroken.so does not load" in printed


def test_a_missing_binding_fails_only_when_a_radio_is_named(doctor, monkeypatch):
    def missing():
        raise InputError("Install python3-soapysdr.")

    monkeypatch.setattr(software, "load_drivers", missing)
    for arguments, mark, expected in (({}, "WARN", 0), ({"mode": "generic"}, "FAIL", 1)):
        status, findings = doctor(**arguments)
        assert status == expected and "python3-soapysdr" in only(findings, f"{mark} SoapySDR")


@pytest.mark.parametrize(
    ("platform", "status", "words"),
    [("offscreen", "pass", "starts"), ("", "warn", "ssh -X"), ("nothing", "fail", "unset")],
)
def test_qt(monkeypatch, platform, status, words):
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    monkeypatch.setenv("QT_QPA_PLATFORM", platform)
    finding = software.check_qt()
    assert finding.status == status and words in finding.text


@pytest.mark.parametrize(
    ("capacity_hz", "live", "status", "words"),
    [
        (40e6, True, "pass", "50%"),
        (25e6, True, "warn", "80%"),
        (10e6, True, "fail", "`sample_rate_hz` of about 7 MS/s"),
        (10e6, False, "warn", "200%"),
    ],
)
def test_dsp_speed_is_judged_by_load(capacity_hz, live, status, words):
    finding = judge_dsp(capacity_hz, 20e6, 2, live=live)
    assert finding.status == status and words in finding.text


@pytest.mark.parametrize(
    ("delivered_hz", "gaps", "status"), [(19.6e6, 0, "pass"), (20e6, 2, "fail"), (12e6, 0, "fail")]
)
def test_a_stream_fails_on_reported_or_silent_loss(delivered_hz, gaps, status):
    assert judge_stream(TrialRun(20e6, delivered_hz, gaps, False)).status == status


def test_the_speed_is_that_of_the_real_receiver_on_the_chosen_waveform(monkeypatch):
    runs, make = [], speed.Run

    def watched(*arguments):
        runs.append(make(*arguments))
        return runs[-1]

    monkeypatch.setattr(speed, "Run", watched)
    monkeypatch.setattr(speed, "DSP_TEST_S", 0.1)
    waveform = Waveform(n_tx=3, modulation="16qam")
    rate_hz = Stopwatch(load_profile("sim-air"), waveform, threading.Event()).dsp_rate_hz(4, 5e6)
    (run,) = runs
    assert rate_hz == pytest.approx(5e6 / run.processor.load)
    assert (run.info.n_channels, run.totals.last.tx_heard) == (4, [0, 1, 2])
    assert run.totals.ber.count >= run.publisher.samples // waveform.frame_period - 1 > 0
    assert run.totals.ber.mean < 1e-3


def test_a_stop_gives_no_figure():
    stopping = threading.Event()
    stopping.set()
    with pytest.raises(MimoCfoError, match="Stopped"):
        Stopwatch(load_profile("sim-air"), Waveform(), stopping).dsp_rate_hz(2, 20e6)

"""`rx` and `tx` as a user runs them, on files and the simulated link."""

import json
import os
import re

import numpy as np
import pytest
import sigmf

from mimo_cfo import Waveform, make_frame
from tests.support.command import records, run


def test_with_no_display_the_simulated_link_runs_in_the_terminal(tmp_path):
    hidden = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    environment = {name: value for name, value in os.environ.items() if name not in hidden}
    printed = run("rx", "--frames", 20, "--log", tmp_path / "a.jsonl", env=environment)
    assert "display" in printed
    assert "20 found" in printed
    log = records(tmp_path / "a.jsonl")
    assert [round(line["cfo_hz"], -1) for line in log] == [47_300] * 20
    assert log[3]["cfo_ppm"] == pytest.approx(47_300 / 2450, abs=1e-3)
    assert log[3]["time_s"] == pytest.approx(3 * 16_384 / 20e6, abs=1e-7)
    assert log[3]["clock_error_ppm"] == pytest.approx(4, abs=0.2)


def test_a_written_file_is_valid_sigmf_and_replays_with_no_flags(call, tmp_path):
    call("tx --output a --frames 5 --combs 2,6,11 --modulation 64qam --sample-rate 5M")
    recording = sigmf.fromfile(tmp_path / "a.sigmf-meta")
    recording.validate()
    sent = np.tile(make_frame(Waveform(combs=(2, 6, 11), modulation="64qam")), 5)
    np.testing.assert_array_equal(recording.read_samples().T, sent)
    assert "5 MS/s" in call("rx --no-gui --input a.sigmf-meta --log a.jsonl")
    log = records(tmp_path / "a.jsonl")
    assert [(r["start_sample"], r["ber"], r["tx_heard"]) for r in log] == [
        (i * 16_384, 0, [0, 1, 2]) for i in range(5)
    ]
    assert "different antenna count" in call("rx --no-gui --input a.sigmf-meta --n-tx 2")


def test_one_file_per_channel(call, tmp_path):
    for name, channel in zip("ab", np.tile(make_frame(), 3), strict=True):
        channel.tofile(tmp_path / f"{name}.cf32")
    printed = call("rx --input a.cf32 b.cf32 --sample-rate 20M --no-gui")
    assert "2 RX" in printed
    assert "3 found" in printed


def test_simulated_settings_and_duration(call, tmp_path):
    call("rx --no-gui --bare --duration 0.01 --sim cfo_hz=-12.5k,snr_db=15 --log a.jsonl")
    log = records(tmp_path / "a.jsonl")
    assert len(log) == 13
    assert np.mean([line["cfo_hz"] for line in log]) == pytest.approx(-12_500, abs=40)
    assert {(line["ber"], line["evm_db"], line["clock_error_ppm"]) for line in log} == {(None,) * 3}


def test_tx_with_no_radio_named_sends_nothing(call):
    assert "Nothing was sent" in call("tx")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("tx --combs 2,10", "C3"),
        ("tx --combs 6,2", "C0"),
        ("tx --combs two", "--combs"),
        ("tx --frame-period 100", "--frame-period must be"),
        ("rx --no-gui --comb-spacing 64 --n-rx 1", "C4"),
        ("rx --no-gui --sample-rate fast", "--sample-rate"),
        ("rx --no-gui --duration nan", "--duration"),
        ("rx --no-gui --frames 0", "--frames"),
        ("rx --no-gui --log a.txt", ".jsonl or .csv"),
        ("rx --no-gui --log nowhere/a.csv", "does not exist"),
        ("rx --no-gui --input absent.cf32", "does not exist"),
        ("rx --no-gui --input a.cf32 --profile b210", "--profile"),
        ("rx --no-gui --profile b201", "b210"),
        ("rx --no-gui --sim snr=3", "snr_db"),
        ("rx --no-gui --rx-gain 30dBm", "--rx-gain: '30dBm' is not a number of dB"),
        ("rx --no-gui --frames 2.5", "--frames: '2.5' is not a whole number"),
        ("rx --no-gui --planar", "describes a recording"),
        ("rx --no-gui --inject-cfo 1k", "needs --transmit"),
        ("rx --no-gui --transmit --inject-cfo 10M", "half the sample rate"),
        ("rx a.cf32 --transmit", "needs a radio"),
        ("rx --screenshot a.bmp", ".png"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(call, tmp_path, line, cause):
    assert cause in call(line, status=2)
    assert not list(tmp_path.iterdir())


def test_nothing_is_overwritten_without_force_and_an_input_never(call, tmp_path):
    call("tx --output a --frames 2")
    (tmp_path / "a.csv").write_text("precious")
    assert "--force" in call("tx --output a", status=2)
    assert "--force" in call("rx --no-gui --input a --record b --log a.csv", status=2)
    assert "input" in call("rx --no-gui --input a --record a --force", status=2)
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "a.csv",
        "a.sigmf-data",
        "a.sigmf-meta",
    ]
    assert (tmp_path / "a.csv").read_text() == "precious"
    assert "2 found" in call("rx --no-gui --input a --log a.csv --force")


def test_help_loads_no_numerical_library():
    imported = run("rx", "--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert "typer" in imported
    assert "numpy" not in imported


def test_numbers_take_their_units(call):
    flags = "--frames 1k --duration 4ms --sample-rate 20MSa/s --modulation QAM16 --chu-root 3"
    printed = call(f'rx --no-gui {flags} --combs "2 6 11" --n-rx 3 --profile sim-cable')
    assert "5 found" in printed


def test_a_recording_needs_no_flag_before_it(call):
    call("tx --output a --frames 2")
    assert "2 found" in call("rx a.sigmf-meta --no-gui")


@pytest.mark.parametrize("command", ["", "rx", "tx", "loopback", "sweep", "report", "doctor"])
def test_help_shows_no_python_types(call, command):
    assert not re.search(r"<(bool|list|str|int|float|path)", call(f"{command} --help"), re.I)


def test_the_summary_for_scripts_holds_the_terminals_figures(call, tmp_path):
    link = "--profile sim-cable --sim cfo_hz=2.45k,snr_db=30"
    printed = call(f"rx --no-gui {link} --frames 20 --summary a.json --log a.jsonl")
    summary, log = json.loads((tmp_path / "a.json").read_text()), records(tmp_path / "a.jsonl")
    assert (summary["summary_version"], summary["source"]) == (1, "simulated")
    assert (summary["frames"], summary["findings"], summary["locked"]) == (20, [], True)
    assert summary["cfo_hz"] == pytest.approx(np.mean([line["cfo_hz"] for line in log]))
    assert summary["cfo_ppm"] == pytest.approx(1, abs=1e-3)
    assert summary["evm_db"] == pytest.approx([-30.4] * 2, abs=0.5)
    assert [stream["tx"] for stream in summary["budget"]["streams"]] == [0, 1]
    assert f"{summary['cfo_hz']:+,.2f} Hz" in printed
    assert {key: summary[key] for key in log[0]["run"]} == log[0]["run"]


def test_the_phase_gives_the_mean_cfo_and_a_file_whose_slope_it_is(call, tmp_path):
    link = "--profile sim-cable --frequency 1GHz --sim cfo_hz=1234.5,snr_db=30"
    printed = call(f"rx --no-gui {link} --frames 40 --summary a.json --phase a.txt")
    steady = json.loads((tmp_path / "a.json").read_text())["stability"]
    mean = steady["mean_cfo_hz"]
    assert steady["from_phase"] and "From phase  +1,234." in printed and "Drift" not in printed
    assert abs(mean["value"] - 1234.5) < 4 * mean["std"] < 0.05
    steps_s = np.diff(np.loadtxt(tmp_path / "a.txt"))
    assert steps_s / steady["allan"]["tau_s"][0] == pytest.approx([1234.5e-9] * 39, rel=1e-3)


def test_the_phase_of_bare_frames_is_refused_before_the_run(call):
    assert "full frames" in call("rx --no-gui --bare --phase a.txt", status=2)


def test_a_correction_takes_the_offset_out_and_is_logged(call, tmp_path):
    link = "--profile sim-cable --frequency 1GHz --sim cfo_hz=3k"
    call(f"rx --no-gui {link} --correction 2 --frames 3 --log a.jsonl")
    for line in records(tmp_path / "a.jsonl"):
        assert (line["correction_ppm"], line["cfo_hz"]) == (2, pytest.approx(1000, abs=3))


def test_the_reason_for_no_lock_is_a_finding(call, tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.01, 200_000).astype("f4")
    noise.tofile(tmp_path / "a.cf32")
    printed = call("rx a.cf32 --no-gui --sample-rate 1M --n-tx 1 --summary a.json")
    summary = json.loads((tmp_path / "a.json").read_text())
    (finding,) = summary["findings"]
    assert (finding["cause"], summary["cfo_hz"], summary["budget"]) == ("no_signal", None, None)
    assert finding["message"] in printed

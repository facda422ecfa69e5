"""The sweep's rules, each end's flaws, the leak, retunes and baselines."""

import json
import math
import signal
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from pytest import approx

from mimo_cfo.instrument.link_connection import LinkConnection
from mimo_cfo.loopback.junit import to_junit
from mimo_cfo.loopback.outcome import Outcome
from mimo_cfo.loopback.plan import CablePlan
from mimo_cfo.loopback.points import Fault
from mimo_cfo.radio.source import SourceInfo
from mimo_cfo.transmitter.waveform import Waveform
from tests.loopback.test_quantities import ROOT, image_db, layout
from tests.support.soapy import device_args, read_events, was_silenced_and_closed


def settings(points):
    return [(point["rx_gain_db"], point["tx_gain_db"]) for point in points]


def gains_set(log):
    return [event["db"] for event in read_events(log, "gain_tx") if event["channel"] == 0]


@pytest.fixture
def stored(run, tmp_path):
    """Run a test, and return the file of its result."""

    def store(*flags):
        path = tmp_path / "earlier.json"
        path.write_text(json.dumps(run(*flags).json))
        return path

    return store


def test_a_board_has_its_best_gain_between_noise_and_compression(run):
    grid = "--vary", "tx-gain=-10,10,20", "--vary", "frequency=3G,900M"
    result = run("--profile", "sim-board", *grid)
    points, best = result.json["points"], result.json["best"]
    assert (result.status, result.json["loopback_version"], len(points)) == (0, 2, 6)
    assert [(p["frequency_hz"], p["tx_gain_db"]) for p in best] == [(900e6, 10), (3e9, 10)]
    assert "6/6  3 GHz, TX gain 20 dB" in result.err and "Best at 900 MHz, TX gain 10" in result.out
    parts = [point["budget"]["streams"][0]["parts_db"] for point in points[:3:2]]
    assert [max(p, key=lambda name: p[name] or -99) for p in parts] == ["noise", "compression"]
    assert points[2]["findings"][0]["cause"] == "compression"
    echo = 10 ** (-29 / 20)
    assert best[1]["flatness_db"] == approx([20 * math.log10((1 + echo) / (1 - echo))] * 2, abs=0.1)
    assert best[1]["tx_image_db"][1] - best[1]["tx_image_db"][0] == approx(4, abs=0.7)
    assert (best[1]["phase_deg"], best[1]["skew_samples"]) == (
        approx([0, 35], abs=0.3),
        approx([0, 0.12], abs=0.01),
    )

    example = json.loads((ROOT / "tests/stored/loopback-v2.json").read_text())
    assert example["points"][0].keys() <= points[0].keys() and example.keys() <= result.json.keys()
    assert layout(example["checks"]) <= layout(result.json["checks"])
    page = (ROOT / "docs/cable-test.md").read_text()
    assert [key for key in (*points[0], *result.json["checks"][0]) if f"`{key}`" not in page] == []


@pytest.mark.parametrize(("tx", "rx"), [((0.098, 0), (1, -5)), ((-1, 5), (0, 0.645))])
def test_each_end_is_blamed_for_its_own_flaws_down_to_45_db(run, tx, rx):
    link = "tx_iq_gain_db={},tx_iq_phase_deg={},iq_gain_db={},iq_phase_deg={}".format(*tx, *rx)
    result = run("--sim", f"{link},tx_lo_leak_dbc=-45,dc_dbc=-25", "--vary", "tx-gain=-3")
    (point,) = result.json["points"]
    assert min(image_db(*tx), image_db(*rx)) == approx(-45, abs=0.1)
    assert point["tx_image_db"] == approx([image_db(*tx)] * 2, abs=1)
    assert point["rx_image_db"] == approx([image_db(*rx)] * 2, abs=1)
    assert point["tx_leakage_dbc"] == approx([-45] * 2, abs=1)
    assert result.causes == ["iq_imbalance"]
    assert ("TX" if tx[1] else "RX") in result.json["faults"][0]["message"].split(".")[1][:40]


def test_a_radio_whose_los_do_not_part_gets_either(run_radio):
    result = run_radio("--vary", "tx-gain=5", iq_gain_db=0.3, port_gain_db="0:-2", crosstalk_db=-30)
    (point,) = result.json["points"]
    assert point["tx_image_db"] == point["rx_image_db"] == point["tx_leakage_dbc"] == [None] * 2
    assert point["either_image_db"] == approx([image_db(0.3, 0)] * 2, abs=0.5)
    assert point["gain_db"] == approx([-9.85, -11.85], abs=0.1)  # Q's gain adds half of itself.
    assert point["isolation_db"] == approx([30, 30], abs=0.5)
    assert "either end's" in result.out and result.status == 0


def test_gains_climb_from_the_lowest_and_stop_where_an_input_clips(run_radio, log):
    grid = "--vary", "tx-gain=55,25,35,45"
    result = run_radio(*grid, "--vary", "rx-gain=30,40", gain_db=-36, noise_dbfs=-60)
    points = result.json["points"]
    assert settings(points) == [(30, 25), (30, 35), (30, 45), (40, 25), (40, 35)]
    assert [point["clipping"] for point in points] == [False, False, True, False, True]
    assert result.gains == [0, 10, 20] and max(gains_set(log)) == 45
    assert not result.json["best"][0]["clipping"] and was_silenced_and_closed(log)


def test_a_step_on_the_way_that_clips_ends_the_climb(run_radio, log):
    result = run_radio("--vary", "tx-gain=50", gain_db=-3)
    assert (result.causes, max(gains_set(log)), result.json["best"]) == (["overdriven"], 10, [])


def test_with_no_tx_gains_named_one_is_found_under_the_ceiling(run):
    result = run("--vary", "frequency=1G,2G", "--tx-gain", -12)
    assert [point["tx_gain_db"] for point in result.json["points"]] == [-12, -12]


def test_an_lo_that_does_not_lock_fails_its_own_frequency(run_radio):
    grid = "--vary", "frequency=1G,3G", "--vary", "tx-gain=0"
    result = run_radio("--profile", "b210", *grid, mode="b210", lo_locks_to=2e9, gain_db=-12)
    assert set(result.causes) == {"unlocked"}
    assert all(fault["message"].startswith("At 3 GHz") for fault in result.json["faults"])


def test_a_sweep_with_no_cable_says_so(run_radio):
    result = run_radio("--vary", "tx-gain=0", wiring="x:x")
    assert result.causes == ["no_signal", "missing_cable"] and result.json["best"] == []
    assert result.json["points"][0]["evm_db"] == [None, None]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--vary gain=1,2", "The names are tx-gain, rx-gain, frequency"),
        ("--vary tx-gain=9:0:3", "FIRST:LAST:STEP"),
        ("--vary tx-gain=0,x", "--tx-gain: 'x'"),
        ("--vary tx-gain=0 --vary tx-gain=1", "twice"),
        ("--vary frequency=1G:2G:1", "10,000"),
        ("--vary tx-gain=0,20 --tx-gain 10", "above the ceiling --tx-gain 10"),
        ("--vary tx-gain=0,61", "from 0 to 60 dB"),
        ("--vary rx-gain=0,61", "from 0 to 60 dB"),
        ("--vary frequency=1G,90G", "not to 90 GHz"),
        ("--vary rx-gain=0 --rx-gain 3", "both fixed and varied"),
        ("--retunes 2 --n-tx 1", "--n-rx 2"),
        ("--max-change 1", "needs a baseline"),
        ("--baseline missing.json", "Cannot read missing.json"),
        (f"--baseline {ROOT}/tests/stored/doctor-v1.json", "not a whole result"),
        (f"--baseline {ROOT}/tests/stored/loopback-v1.json", "measured at 20 MS/s"),
        (f"--leak {ROOT}/tests/stored/loopback-v1.json", "with the cables on"),
    ],
)
def test_a_bad_sweep_is_refused_before_sending(run_radio, log, flags, words):
    result = run_radio(*flags.split())
    assert result.status == 2 and words in result.err
    assert not read_events(log, "activate_tx")


def test_an_interrupted_sweep_keeps_its_points(soapy_driver, log, tmp_path):
    device = device_args(gain_db=-25, noise_dbfs=-54, buffer_ms=200, log=log)
    flags = ["--device", device, "--sample-rate", "1M", "--vary", "tx-gain=0:20:0.5"]
    outputs = ["--json", tmp_path / "x.json", "--junit", tmp_path / "x.xml"]
    arguments = [sys.executable, "-m", "mimo_cfo", "loopback", *flags, *outputs]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        try:
            assert any(line.startswith(b"2/41") for line in child.stderr)
            child.send_signal(signal.SIGINT)
            out = child.communicate(timeout=30)[0]
        finally:
            child.kill()
    result = json.loads((tmp_path / "x.json").read_text())
    assert (child.returncode, result["faults"][0]["cause"]) == (1, "stopped") and b"Best at" in out
    gains_db = [(point["gain_db"][0], point["tx_gain_db"] - 25) for point in result["points"]]
    assert 2 <= len(gains_db) < 41 and all(got == approx(due, abs=0.2) for got, due in gains_db)
    assert ElementTree.parse(tmp_path / "x.xml").find("testsuite").get("errors") == "1"
    assert was_silenced_and_closed(log)


def test_retunes_show_a_phase_that_does_not_repeat(run, monkeypatch):
    phases, apply = iter([170, -175, 178]), LinkConnection._apply

    def relock(link, changes):
        home = changes.get("frequency_hz") == 2.45e9
        apply(link, changes | ({"sim": {"cable_phase_deg": [0, next(phases)]}} if home else {}))

    monkeypatch.setattr(LinkConnection, "_apply", relock)
    result = run("--retunes", 3, "--sim", "snr_db=56")
    (retunes,) = result.json["retunes"]
    assert [row[1] for row in retunes["phase_deg"]] == approx([170, -175, 178], abs=0.5)
    assert retunes["spread_deg"] == approx([0, 15], abs=0.7) and result.status == 0


def test_a_point_that_the_leak_could_explain_is_not_judged(run, stored, tmp_path):
    board = "--profile", "sim-board", "--vary", "frequency=2.45G,5.8G"
    leak, junit = stored(*board, "--vary", "tx-gain=10", "--cables-off"), tmp_path / "x.xml"
    result = run(*board, "--vary", "tx-gain=0", "--leak", leak, "--junit", junit)
    low, high = result.json["points"]
    assert (low["inconclusive"], high["inconclusive"]) == (False, True)
    ratio = 10 ** ((-45 + 9 * (5.8 - 2.45)) / 20)
    assert high["leak_db"] == approx([20 * math.log10(ratio / (1 + ratio))] * 2, abs=0.5)
    assert "crosstalk_db" in result.failed and result.causes == ["inconclusive"]
    assert (result.status, result.json["verdict"]) == (1, "inconclusive")
    suite = ElementTree.parse(junit).find("testsuite")
    assert [suite.get(key) for key in ("failures", "errors", "skipped")] == ["0", "1", "9"]
    assert "no usable point at 1 GHz" in run("--frequency", "1G", "--leak", leak).err


def test_a_unit_is_judged_against_its_baseline(run, stored, tmp_path):
    sweep, junit = ("--vary", "tx-gain=-5,0"), tmp_path / "x.xml"
    baseline = "--baseline", stored(*sweep, "--sim", "tx_iq_gain_db=0.1")
    assert run(*sweep, *baseline, "--sim", "tx_iq_gain_db=0.1,seed=2").status == 0
    result = run(*sweep, *baseline, "--sim", "tx_iq_gain_db=0.2,gain_db=-3", "--junit", junit)
    values = {check["name"]: check["value"] for check in result.json["checks"]}
    assert (result.status, result.failed) == (1, ["gain_change_db", "image_change_db"])
    assert (values["gain_change_db"], values["image_change_db"]) == approx((3, 6), abs=1)
    failed = ElementTree.parse(junit).findall(".//testcase[failure]")
    assert [case.get("name") for case in failed] == [f"{n} at 2.45 GHz" for n in result.failed]


def test_a_result_of_the_first_release_is_a_baseline(run):
    result = run("--baseline", ROOT / "tests/stored/loopback-v1.json", "--sim", "gain_db=-4")
    assert result.failed == ["gain_change_db"]


def test_a_name_with_markup_stays_text_in_junit():
    text = '<a b="&">\x1b]]>'
    info = SourceInfo(kind="radio", name=text, sample_rate_hz=1e6, n_channels=2)
    root = ElementTree.fromstring(
        to_junit(Outcome(info, Waveform(), CablePlan(), 0, [Fault("x", text)]))
    )
    assert root.find(".//failure").get("message") == text.replace("\x1b", "\ufffd")

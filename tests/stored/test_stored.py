"""Files that earlier releases wrote. Add a folder for a new version; never rewrite one.

Version 1: the simulated cable at 2 MS/s and 915 MHz, with a CFO of 20 kHz, 30 dB SNR, -20 dB of
cross-talk and a delay of 50 samples. Of five frames 700 samples apart, the third and fourth fall
in a gap.
"""

import json
import re
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

from mimo_cfo import Instrument, read_frames
from mimo_cfo.cli.app import run as run_command
from mimo_cfo.dashboard.state.history import History
from mimo_cfo.dashboard.state.saving import save_history
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.report.from_log import run_from_log
from mimo_cfo.results.logs import read_log, read_run_info
from mimo_cfo.results.record import LogInterval
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.command import records
from tests.support.recordings import replay

FOLDER = Path(__file__).parent / "version1"
FORMATS_PAGE = Path(__file__).parents[2] / "docs/formats.md"


def assert_the_three_frames(results):
    assert [result.start_sample for result in results] == [50, 750, 2850]
    for result in results:
        assert result.cfo_hz == pytest.approx(20_000, abs=6)
        assert result.cfo_ppm == pytest.approx(20_000 / 915, abs=0.01)
        assert (result.tx_heard, result.ber, result.damaged) == ([0, 1], 0, False)


def test_the_recording_replays_with_no_settings_given():
    info, blocks = replay(FOLDER / "recording.sigmf-meta")
    assert [(block.start_sample, block.after_gap) for block in blocks] == [(0, False), (2800, True)]
    assert (info.conditions.rx_gain_db, info.warnings) == (20, ())
    receiver = StreamReceiver(
        Waveform.from_dict(info.waveform), info.n_channels, info.sample_rate_hz
    )
    batches = [*map(receiver.process, blocks), receiver.flush()]
    assert_the_three_frames([result for batch in batches for result in batch.results])


@pytest.mark.parametrize("name", ["log.jsonl", "log.csv"])
def test_the_log_opens(name):
    assert_the_three_frames(list(read_log(FOLDER / name)))


def test_the_channel_file_opens():
    frames = np.load(FOLDER / "channel.npy")
    assert frames[["version", "start_sample"]].tolist() == [(1, 50), (1, 750), (1, 2850)]
    gain = np.abs(frames["channel"]).mean(axis=(0, 3))
    np.testing.assert_allclose(gain, [[1, 0.1], [0.1, 1]], atol=0.01)


def test_a_channel_file_of_version_2_opens_and_its_phase_can_be_made_continuous():
    frames = np.load(FOLDER.with_name("channel-v2.npy"))
    assert frames[["version", "run"]].tolist() == [(2, 0)] * 3
    slopes = frames["common_slope_rad"][:, None] * frames["subcarriers"]
    turn = np.exp(-1j * (frames["common_phase_rad"][:, None] + slopes))
    steady = frames["channel"] * turn[:, None, None]
    np.testing.assert_allclose(steady[2], steady[0], atol=0.15)
    assert np.abs(frames["channel"][2] - frames["channel"][0]).max() > 0.5


def test_a_calibration_of_version_1_applies_with_no_warning():
    ports = "cable_gain_db=0:-3,cable_phase_deg=0:130,cable_delay_samples=0:1.5"
    stored = FOLDER.with_name("calibration-v1.json")
    with Instrument("sim-cable", sim=ports, calibration=stored) as link:
        link.transmit(tx_gain_db=-7)
        point = link.measure(1, arrays=True)
    channel = point.arrays[0].channel
    assert np.mean(channel[1, 1] / channel[0, 0]) == pytest.approx(1, abs=0.02)
    assert point.summary["warnings"] == []


def test_the_manuals_examples_read_them(tmp_path, monkeypatch, capsys):
    (tmp_path / "run.csv").symlink_to(FOLDER / "log.csv")
    (tmp_path / "channel.npy").symlink_to(FOLDER / "channel.npy")
    monkeypatch.chdir(tmp_path)
    for example in re.findall(r"```python\n(.*?)```", FORMATS_PAGE.read_text(), re.DOTALL):
        exec(example, {})
    printed = [float(line) for line in capsys.readouterr().out.split()]
    assert printed == [pytest.approx(20_000, abs=3), pytest.approx(0.1, abs=0.01)]


def test_the_manual_describes_every_field_of_the_log():
    page = FORMATS_PAGE.read_text()
    assert [field.name for field in fields(LogInterval) if f"`{field.name}`" not in page] == []


def test_the_history_is_still_written_as_version_1_was(tmp_path):
    history = History()
    results = list(read_log(FOLDER / "log.jsonl"))
    history.add(results, period_s=700 / 2e6, true_cfo_hz=None)
    save_history(tmp_path / "history.csv", history.rows)
    assert (tmp_path / "history.csv").read_text() == (FOLDER.parent / "history-v1.csv").read_text()


@pytest.mark.parametrize("name", ["log.jsonl", "log.csv"])
def test_a_log_with_phase_and_its_run_opens_whole(name):
    """The simulated cable at 915 MHz with a CFO of 20 kHz, corrected by 1 ppm."""
    path = FOLDER.parent / "with-phase" / name
    frames, run = list(read_log(path)), read_run_info(path)
    assert (run.source, run.waveform, len(frames)) == ("simulated", Waveform(), 8)
    turns = np.diff([frame.phase_rad for frame in frames]) / (2 * np.pi)
    assert turns * 2e6 / 16_384 == pytest.approx([19_085] * 7, abs=0.1)
    for frame in frames:
        assert (frame.correction_ppm, frame.phase_run, len(frame.phase_symbols_urad)) == (1, 0, 13)
        assert frame.cfo_tx_hz + frame.cfo_rx_hz == pytest.approx([19_085] * 4, abs=1)


def test_a_summary_still_has_every_key_of_version_1(tmp_path):
    def keys(value, path=""):
        items = value if isinstance(value, dict) else {}
        items = {"[]": value[0]} if isinstance(value, list) and value else items
        return {path}.union(*(keys(item, f"{path}/{key}") for key, item in items.items()))

    link = "--profile sim-cable --sim cfo_hz=20k,snr_db=30,iq_gain_db=2 --frames 8"
    assert run_command([*f"rx --no-gui {link} --summary".split(), str(tmp_path / "a.json")]) == 0
    stored = json.loads((FOLDER.parent / "with-phase/summary.json").read_text())
    assert keys(stored) <= keys(json.loads((tmp_path / "a.json").read_text()))
    assert [finding["cause"] for finding in stored["findings"]] == ["iq_imbalance"]


NIGHT = FOLDER.parent / "night"
"""Of 36 small frames at +150 Hz, numbers 10 to 15 and the last 8 are absent."""


@pytest.mark.parametrize("name", ["log.jsonl", "log.csv"])
def test_a_thinned_log_opens_with_its_events_and_agrees_with_its_summary(name):
    run, stored = (
        run_from_log(NIGHT / name, lambda _: None),
        json.loads((NIGHT / "summary.json").read_text()),
    )
    totals = run.frames.totals
    assert (totals.frames, totals.missed) == (stored["frames"], stored["missed"]) == (22, 6)
    assert totals.cfo_hz.mean == pytest.approx(stored["cfo_hz"], abs=1e-5)
    np.testing.assert_allclose(run.availability.listed, [(0.07, 0.112), (0.196, 0.252)])
    assert stored["availability"] == pytest.approx(22 / 36)
    assert stored["conditions"]["rx_gain_db"] == run.described.conditions.rx_gain_db == 20
    assert [event.event for event in run.events if event.is_bad] == ["limit", *["lock_lost"] * 2]


def test_a_capture_replays_with_its_conditions():
    frames = read_frames(NIGHT / "capture.sigmf-meta")
    assert [frame.cfo_hz for frame in frames] == pytest.approx([150] * 4, abs=0.5)
    assert frames.summary()["conditions"]["inject_cfo_hz"] == 150


def test_only_a_thinned_log_has_a_version_that_the_first_releases_refuse(tmp_path):
    for flags, version in (("", 1), ("--log-interval 1", 2)):
        line = f"rx --no-gui --frames 2 --force {flags} --log"
        assert run_command([*line.split(), str(tmp_path / "a.jsonl")]) == 0
        assert {line["log_version"] for line in records(tmp_path / "a.jsonl")} == {version}

"""Every face gives the same figures for one run, and a run's files describe the same frames."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mimo_cfo
from mimo_cfo.common.errors import InputError, RadioLostError
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.hw_profiles.loader import resolve_profile
from mimo_cfo.instrument.opening import connect
from mimo_cfo.instrument.request import Request
from mimo_cfo.instrument.run import Run
from mimo_cfo.radio.recordings.sigmf_writer import SigmfWriter
from mimo_cfo.radio.source import Block, SourceInfo
from mimo_cfo.report import summary as report
from mimo_cfo.report.from_log import run_from_log
from mimo_cfo.transmitter.waveform import Waveform
from tests.support import command
from tests.support.soapy import device_args


def troubled(waveform, cfo_hz, snr_db, seed):
    """60 frames. Bursts hit every tenth, and every thirteenth loses its second half."""
    sent = np.tile(mimo_cfo.make_frame(waveform), 60)
    samples = mimo_cfo.simulate_link(sent, 20e6, cfo_hz=cfo_hz, snr_db=snr_db, seed=seed)
    rng, period, length = np.random.default_rng(seed), waveform.frame_period, waveform.frame_samples
    for frame in range(5, 60, 10):
        first = frame * period + length // 2
        samples[:, first : first + 300] += rng.normal(0, 0.3, (2, 600)).view(complex)
    for frame in range(12, 60, 13):
        samples[:, frame * period + length // 2 :][:, : length // 2] = np.nan
    return samples


@pytest.mark.parametrize(
    ("waveform", "cfo_hz", "snr_db", "troubles"),
    [
        (Waveform(), 47_000, 25, ("damaged", "interfered")),
        (Waveform(bare=True), 156_100, 5, ("ambiguous",)),
    ],
)
def test_the_terminal_the_summary_the_api_and_a_report_agree(
    tmp_path, waveform, cfo_hz, snr_db, troubles
):
    recording, log, stored = (tmp_path / name for name in ("a.sigmf-meta", "a.jsonl", "a.json"))
    info = SourceInfo("radio", "bench", 20e6, 2, 915e6, waveform=waveform.to_dict())
    writer, before = SigmfWriter(recording, info), troubled(waveform, -9000, snr_db, 1)
    writer.write(Block(before, 0))
    writer.write(Block(troubled(waveform, cfo_hz, snr_db, 2), 10**7, True, Tuning(2.45e9)))
    writer.close()
    terminal = command.run("rx", recording, "--no-gui", "--log", log, "--summary", stored)
    summary = json.loads(stored.read_text())
    assert summary["retuned"] and all(summary[trouble] for trouble in troubles)

    frames = pd.read_json(log, lines=True, precise_float=True).query("frequency_hz > 2e9")
    typical = frames.cfo_hz[~(frames.damaged | frames.interfered | frames.cfo_ambiguous)]
    figures = summary["cfo_hz"], summary["cfo_scatter_hz"]
    assert figures == pytest.approx((typical.mean(), typical.std()), rel=1e-6)
    if summary["stability"] and not summary["stability"]["from_phase"]:
        assert summary["stability"]["mean_cfo_hz"]["value"] == summary["cfo_hz"]

    stream = mimo_cfo.read_frames(recording)
    assert len(list(stream)) == summary["frames"]
    assert stream.summary() == summary

    page = run_from_log(log, lambda _: None)
    shown = dict(sum(report.tables(page).values(), report.headlines(page)))
    mean, scatter = f"{figures[0]:+,.2f} Hz", f"{figures[1]:,.2f} Hz"
    assert (shown["Mean CFO"], shown["Scatter (standard deviation)"]) == (mean, scatter)
    assert re.search(rf"CFO +{re.escape(mean)} .*scatter {re.escape(scatter)}", terminal)
    assert shown["Typical SNR"] == f"{summary['snr_db']:.1f} dB"
    assert f"SNR         {shown['Typical SNR']}" in terminal
    for name in ("missed", "damaged", "ambiguous"):
        assert int(shown[f"Frames {name}"].split()[0]) == summary[name]


@pytest.fixture
def played(soapy_driver, tmp_path):
    """Arguments for the test driver, which then plays our frames at -777 Hz."""
    mimo_cfo.make_frame().T.tofile(tmp_path / "frame.cf32")
    usual = {"playback": tmp_path / "frame.cf32", "cfo_hz": -777, "buffer_ms": 2000}
    return lambda **more: device_args(**usual | more)


def test_the_files_and_totals_carry_on_across_a_reconnect(played, tmp_path):
    names = {"log": "a.jsonl", "summary": "a.json", "record": "a.sigmf-meta", "phase": "a.txt"}
    files = {setting: tmp_path / name for setting, name in names.items()}
    profile = resolve_profile(device=played(unplug_at=300_000), sample_rate_hz=1e6)
    with Run(connect(Request(profile, files))) as run:
        run.start()
        assert run.wait(300) and isinstance(run.error, RadioLostError)
        assert not run.summary().locked and run.lately.findings[0].cause == "losing"
        before = run.totals.frames
        run.reconnect()
        run.start()
        command.wait_until(lambda: run.totals.frames >= before + 5)
    summary, frames = json.loads(files["summary"].read_text()), mimo_cfo.read_log(files["log"])
    assert summary["frames"] == len(frames) == len(list(mimo_cfo.read_frames(files["record"])))
    assert (summary["losses"]["gaps"], summary["stability"]["runs"]) == (1, 2)
    assert frames[before].time_s - frames[before - 1].time_s > 1  # the time that it was away
    assert run.watcher.journal.counts["reconnected"] == 1 and files["phase"].exists()
    assert summary["missed"] == run_from_log(files["log"], lambda _: None).frames.totals.missed > 0


def test_another_radio_is_not_taken_for_the_lost_one(played):
    profile = resolve_profile(device=played(), sample_rate_hz=1e6)
    with Run(connect(Request(profile))) as run:
        source = run.connection.source.rx
        source.info = replace(source.info, conditions=replace(source.info.conditions, serial="7"))
        with pytest.raises(InputError, match="another radio"):
            run.reconnect()


def test_every_result_records_its_conditions(soapy_driver, tmp_path):
    log, stored, recording = (tmp_path / name for name in ("a.csv", "a.json", "a.sigmf-meta"))
    device = device_args(buffer_ms=400, gain_db=-15)
    flags = ["--sample-rate", "1M", "--rx-gain", 24, "--tx-gain", 6, "--inject-cfo", 300]
    outputs = ["--log", log, "--summary", stored, "--record", recording, "--frames", 20]
    command.run("rx", "--no-gui", "--transmit", "--device", device, *flags, *outputs)
    wanted = {"version": mimo_cfo.__version__, "driver": "cfotest", "rx_gain_db": 24}
    wanted |= {"tx_gain_db": 6, "inject_cfo_hz": 300}
    summary, replay = json.loads(stored.read_text()), mimo_cfo.read_frames(recording, arrays=True)
    powers = np.mean([replay.arrays.samples.var(axis=1) for _ in replay], axis=0)
    for conditions in (
        summary["conditions"],
        json.loads(pd.read_csv(log).run[0])["conditions"],
        json.loads(recording.read_text())["global"]["mimo_cfo:conditions"],
        replay.summary()["conditions"],
    ):
        assert wanted.items() <= conditions.items() and {"serial", "clock_source"} < set(conditions)
    # The stream's mean includes the silences, and the time before the first frame.
    below_db = 10 * np.log10(powers) - summary["conditions"]["input_dbfs"]
    assert ((below_db > 0) & (below_db < 6)).all()


def test_the_api_tells_of_a_reference_that_is_lost_later(played, tmp_path):
    lost, profile = tmp_path / "lost", tmp_path / "radio.toml"
    profile.write_text('clock_source = "external"\n[device]\ndriver = "cfotest"\n')
    device = played(mode="b210", ref_lost_while=lost)
    stream = mimo_cfo.receive_frames(
        profile, device=device, sample_rate_hz=1e6, duration_s=30, arrays=True
    )
    with pytest.warns(UserWarning, match="reference") as caught:
        for frame in stream:
            assert stream.arrays.result is frame
            lost.touch()
            if len(caught):
                break
    assert caught[0].filename == __file__
    assert stream.diagnosis().findings[0].cause == "unlocked"
    stream.close()


def test_the_terminal_and_the_api_tell_of_their_own_underflows(soapy_driver, tmp_path):
    device = device_args(buffer_ms=400, gain_db=-15, underflow_at=500_000)
    flags = ["--sample-rate", "500k", "--duration", 2, "--summary", tmp_path / "a.json"]
    said = command.run("rx", "--no-gui", "--transmit", "--device", device, *flags)
    assert "TX underflow" in said and "none reported" not in said
    assert json.loads((tmp_path / "a.json").read_text())["losses"]["underflows"] >= 1
    with (
        pytest.warns(UserWarning, match="attenuator"),
        mimo_cfo.Instrument(device=device, sample_rate_hz="250k") as radio,
    ):
        radio.transmit()
        assert radio.measure(duration_s=3).summary["losses"]["underflows"] >= 1

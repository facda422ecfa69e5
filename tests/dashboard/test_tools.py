"""The analyser's tools, held against signals whose figures are known."""

import re

import numpy as np
import pytest
from PyQt5.QtCore import QPoint, Qt

from mimo_cfo.dashboard.plotting.constellation import EXTENT
from mimo_cfo.dashboard.state.frame_finder import find_frame
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.instrument.request import Request
from mimo_cfo.radio.recordings.choice import RecordingChoice
from mimo_cfo.radio.recordings.sigmf_writer import SigmfWriter
from mimo_cfo.radio.source import Block, SourceInfo
from mimo_cfo.receiver.diagnosis.budget import PART_NAMES
from mimo_cfo.transmitter.stream import frame_stream
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.signals import noise

PERIOD = Waveform().frame_period


def figures(label):
    text = label.text().replace(theme.MINUS, "-").replace(",", "")
    return [float(number) for number in re.findall(r"[-+]?[\d.]+", text)]


def with_noise(samples, power=1e-6):
    return samples + noise(np.random.default_rng(0), samples.shape, power)


def test_markers_resolution_hiding_and_enlarging_on_known_tones(launch, frames_file):
    def tones(sent):
        n = np.arange(sent.shape[1])
        tone = {f: np.exp(2j * np.pi * f * n) for f in (-0.25, 0.125, 0.375)}
        first = 0.1 * tone[-0.25] + 0.01 * tone[0.125]
        return with_noise(np.array([first, 0.003 * tone[0.375]]))

    user = launch(RecordingChoice((frames_file(8, tones),), 2e6, None, 2))
    user.sees("ENDED")
    panel = user.open_tab("Spectrum")
    plot, markers = panel.plot, panel.plot.markers
    user.pick(plot, "Peak search")
    assert figures(markers.text) == pytest.approx([-0.5, -20], abs=0.02)
    user.click(markers.delta)
    user.click(markers.next)
    assert figures(markers.text) == pytest.approx([0.25, -40, 0.75, -20], abs=0.02)
    user.click(markers.delta)
    plot.legend.linkActivated.emit(theme.CHANNELS[0])
    user.click(markers.peak)
    assert figures(markers.text) == pytest.approx([0.75, -50.46], abs=0.05)
    user.click(markers.off)
    assert not markers.isVisible()

    def floor_db():
        user.waits_redraws(4)
        return 10 * np.log10(np.median(10 ** (panel.curves[1].getData()[1] / 10)))

    assert floor_db() == pytest.approx(10 * np.log10(1e-6 * 1.5 / 1024), abs=0.3)
    user.qtbot.keyClick(panel.resolution, Qt.Key_Up)
    assert panel.resolution.currentText() == "RBW 11.7 kHz"
    assert floor_db() == pytest.approx(10 * np.log10(1e-6 * 1.5 / 256), abs=0.3)
    panel.resolution.setCurrentIndex(panel.resolution.count() - 1)
    user.waits_redraws(4)
    assert panel.curves[0].getData()[1].max() == pytest.approx(-20, abs=0.02)

    usual = plot.geometry()
    user.pick(plot, "Enlarge")
    assert plot.geometry() == panel.rect()
    user.click(plot.restore)
    user.until(lambda: plot.geometry() == usual)


def test_averaging_smooths_the_noise(launch):
    user = launch("cfo_hz=0,snr_db=-40,gain_db=-50")
    panel, ripple_db = user.open_tab("Spectrum"), {}
    for name in ("No averaging", "Average 100"):
        panel.averaging.setCurrentText(name)
        user.waits_redraws(30 if name == "Average 100" else 4)
        ripple_db[name] = panel.curves[0].getData()[1].std()
    assert ripple_db["No averaging"] == pytest.approx(4.34 / np.sqrt(64), rel=0.2)
    assert ripple_db["Average 100"] < ripple_db["No averaging"] / 2


def test_power_against_time_and_a_zoomed_constellation(launch):
    user = launch("cfo_hz=0,snr_db=30,delay_samples=700")
    user.sees("LOCKED")
    constellations = user.window.pages.overview.constellations
    view = constellations.after[0]
    user.until(lambda: view.counts.any())
    offset = round(np.sqrt(0.5) * view._square().width() / (2 * EXTENT))
    user.turn_wheel(view, 8, view._square().center() + QPoint(offset, -offset))
    user.waits_redraws(3)
    cells = (np.arange(len(view.counts)) + 0.5) / len(view.counts) * 2 - 1
    weights = view.counts.sum(axis=0) / view.counts.sum()
    assert view.extent < 0.3 and constellations.after[1].extent == view.extent
    assert view.centre.real + view.extent * cells @ weights == pytest.approx(np.sqrt(0.5), abs=0.01)
    user.click(constellations.tile.unzoom)
    assert (view.centre, view.extent) == (0, EXTENT)

    panel = user.open_tab("Power")
    time_us, power_db = panel.curves[0].getData()
    frame_us = Waveform().frame_samples / 2
    inside, outside = np.abs(time_us - frame_us / 2) < frame_us / 2 - 20, time_us < -20
    assert panel.parts.isVisible()
    assert np.median(power_db[inside]) == pytest.approx(-14, abs=0.5)
    assert np.median(power_db[outside | (time_us > frame_us + 20)]) == pytest.approx(-44, abs=1.5)


def test_a_recording_steps_jumps_to_damage_and_loops(launch, frames_file):
    def numbered(sent):
        """Frame n is 100 n Hz off, and frame 9 loses the second half of its payload."""
        n = np.arange(sent.shape[1])
        turned = sent * np.exp(2j * np.pi * n / 2e6 * 100 * (n // PERIOD))
        turned[:, 9 * PERIOD + 8000 : 10 * PERIOD] = 0
        return with_noise(turned)

    user = launch(RecordingChoice((frames_file(14, numbered),), 2e6, None, 2))
    controls = user.window.controls
    controls.speed.setCurrentText("Flat out")
    user.sees("ENDED")
    for step, frame in (("damaged", 9), ("previous", 8), ("previous", 7), ("next", 8)):
        user.click(controls.steps[step])
        user.until(lambda frame=frame: abs(user.cfo_hz - 100 * frame) < 5)
        assert user.window.shown.detail.result.start_sample == pytest.approx(frame * PERIOD, abs=4)
        assert ("damaged" in user.window.lock.text.text()) == (frame == 9)
    assert user.session.run.totals.frames == 14  # not only those stepped to
    user.click(controls.loop, 0.1)
    user.click(controls.play)
    run = user.session.run
    user.until(lambda: run.totals.frames >= 14)
    user.waits_redraws(10)
    assert (user.session.phase, run.totals.frames) == ("running", 14)


def test_stepping_visits_every_frame_both_ways_across_a_gap(compiled, tmp_path):
    samples = with_noise(np.hstack(list(frame_stream(Waveform(), 3)))).astype(np.complex64)
    silence = with_noise(np.zeros((2, 20 * PERIOD))).astype(np.complex64)
    writer = SigmfWriter(tmp_path / "a.sigmf-meta", SourceInfo("radio", "a", 2e6, 2))
    writer.write(Block(np.hstack([samples, silence]), 0))
    writer.write(Block(samples, 10**7, after_gap=True))
    writer.close()
    request = Request(RecordingChoice((tmp_path / "a.sigmf-meta",)))
    expected = [PERIOD * n for n in (0, 1, 2, 23, 24, 25)]
    for step, position, order in (("next", -PERIOD, 1), ("previous", 26 * PERIOD, -1)):
        visited = []
        while found := find_frame(request, position, step, lambda _: None):
            visited.append(position := found.position)
        assert visited == pytest.approx(expected[::order], abs=4)
    assert find_frame(request, 0, "damaged", lambda _: None) is None


def test_a_poor_link_is_not_green_and_its_budget_is_drawn(launch):
    user = launch("cfo_hz=0,snr_db=8", modulation="64qam")
    window = user.window
    user.until(lambda: user.reads(window.readouts.ber.value) > 0.1)
    user.sees("LOCKED")
    assert window.lock.word.colour == window.readouts.ber.value.colour == theme.TONES["caution"]
    panel = user.open_tab("Diagnosis")
    user.until(lambda: panel.bars[0].isVisible() and window.shown.diagnosis.findings)
    user.until(lambda: window.shown.diagnosis.findings[0].headline in panel.findings.text())
    bars_db = dict(zip(["evm", *PART_NAMES], panel.bars[0].opts["x1"], strict=True))
    assert (bars_db["evm"], bars_db["noise"]) == pytest.approx((-8.5, -8.5), abs=2)


def test_antennas_on_separate_carriers_show_their_own_cfos(launch):
    user = launch("cfo_hz=100,snr_db=30,tx_cfo_hz=0:200")
    note = user.window.readouts.cfo.note
    user.until(lambda: "TX 1" in note.text())
    shown_hz = map(float, re.findall(r"TX \d: ([+\d.]+) Hz", note.text()))
    assert list(shown_hz) == pytest.approx([100, 300], abs=3)
    assert not len(user.window.pages.overview.history.truth.getData()[1])

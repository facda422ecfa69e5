"""What is plotted, held against what was put into the link."""

from dataclasses import replace

import numpy as np
import pytest
from PyQt5.QtCore import QPointF, Qt

from mimo_cfo.dashboard.panels.cfo_history import CfoHistory
from mimo_cfo.dashboard.panels.constellations import EXTENT
from mimo_cfo.dashboard.plotting.axes import TimeAxis
from mimo_cfo.dashboard.plotting.plot import Plot
from mimo_cfo.dashboard.state.history import History
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.window.pages import PANELS
from mimo_cfo.radio.recordings.choice import RecordingChoice
from tests.support.recordings import frame_result
from tests.support.signals import noise


def share_near_qpsk(view):
    size = len(view.counts)
    cells = (np.arange(size) + 0.5) * 2 * EXTENT / size - EXTENT
    near = np.abs(np.abs(cells) - np.sqrt(0.5)) < 0.15
    return view.counts[np.ix_(near, near)].sum() / view.counts.sum()


def test_first_screen(launch):
    user = launch("cfo_hz=4700,snr_db=30,clock_error_ppm=-12")
    window, readouts = user.window, user.window.readouts
    history, constellations = window.pages.overview.history, window.pages.overview.constellations
    user.until(lambda: len(window.shown.rows) > 40 and window.shown.average.frames > 5)
    assert (window.lock.word.text(), window.source.badge.text()) == ("LOCKED", "SIMULATED")
    assert user.cfo_hz == pytest.approx(4700, abs=0.15)
    assert all(
        part in readouts.cfo.note.text()
        for part in ("+1.918 ppm", "+2.4064 spacings = +2 + 0.4064")
    )
    assert user.reads(readouts.snr.value) == pytest.approx(30, abs=1)
    assert -33 < user.reads(readouts.evm.value) < -27
    assert user.reads(readouts.ber.value) == 0
    assert user.reads(readouts.clock.value) == pytest.approx(-12, abs=0.5)
    assert [clipping for _, _, clipping in readouts.meters.levels] == [False, False]

    assert history.headline.line.getData()[1] == pytest.approx(4700, abs=0.2)
    assert history.truth.getData()[1] == pytest.approx(4700)
    rpbe_error_hz = history.rpbe.line.getData()[1] - 4700
    assert 0.1 < rpbe_error_hz.std() < 5 and abs(rpbe_error_hz.mean()) < 2
    for before, after in zip(constellations.before, constellations.after, strict=True):
        assert share_near_qpsk(after) > 0.99 and share_near_qpsk(before) < 0.2
        assert np.abs(after.ideal) == pytest.approx([1] * 4)
    history.plot.legend.linkActivated.emit(theme.RPBE)
    user.until(lambda: not len(history.rpbe.line.getData()[1]))


def test_a_known_channel_in_every_tab(launch, frames_file):
    """TX 1 arrives 6 dB down, turned by 60 degrees; TX 0 has an echo 20 dB down, 4 us late."""

    def channel(sent):
        received = np.array(
            [sent[0] + 0.1 * np.roll(sent[0], 8), 0.5 * np.exp(1j * np.pi / 3) * sent[1]]
        )
        return received + noise(np.random.default_rng(0), sent.shape, 1e-5)

    user = launch(RecordingChoice((frames_file(8, channel),), 2e6, None, 2))
    user.sees("ENDED")
    assert user.window.source.badge.text() == "REPLAY"
    panel = user.open_tab("Channel")
    offset_mhz, gain_db = panel.frequency_curves[0][0].getData()
    assert gain_db == pytest.approx(
        20 * np.log10(np.abs(1 + 0.1 * np.exp(-2j * np.pi * offset_mhz * 4))), abs=0.2
    )
    assert panel.frequency_curves[1][1].getData()[1] == pytest.approx(-6.02, abs=0.2)
    assert np.median(panel.frequency_curves[0][1].getData()[1]) < -35
    delay_us, impulse_db = panel.impulse_curves[0][0].getData()
    direct_us = delay_us[np.argmax(impulse_db)]
    assert np.interp([direct_us, direct_us + 4], delay_us, impulse_db) == pytest.approx(
        [0, -20], abs=0.3
    )
    # An echo with a share p of the power, 4000 ns late.
    share = 0.01 / (1 + 0.01 + 0.25)
    spread_ns = float(panel.spread.text().split()[2])
    assert spread_ns == pytest.approx(4000 * np.sqrt(share * (1 - share)), rel=0.05)

    panel = user.open_tab("MIMO")
    capacity = np.log2(1 + 0.04 / 1e-5 * np.array([1, 0.25])).sum()
    assert float(panel.capacity.text().split()[1]) == pytest.approx(capacity, abs=0.3)
    assert np.median(panel.condition.getData()[1]) == pytest.approx(6.02, abs=0.3)
    assert np.median(panel.phases[1].getData()[1]) == pytest.approx(60, abs=1)

    panel = user.open_tab("EVM")
    stream_0, stream_1 = (curve.getData()[1] for curve in panel.by_symbol)
    assert stream_1 - stream_0 == pytest.approx([6] * 11, abs=1)
    subcarriers, evm_db = panel.by_subcarrier[1].getData()
    assert 0 not in subcarriers
    assert np.median(evm_db) == pytest.approx(stream_1.mean(), abs=0.7)


def test_the_spectrum_needs_no_lock(launch, frames_file):
    def tone(sent):
        wave = 0.1 * np.exp(-2j * np.pi * 0.25 * np.arange(sent.shape[1]))
        return noise(np.random.default_rng(0), sent.shape, 1e-6) + [[0], [1]] * wave

    user = launch(RecordingChoice((frames_file(8, tone),), 2e6, None, 2))
    user.sees("ENDED")
    assert "--" not in user.window.lock.text.text()
    assert "Energy without TS0" in user.window.lock.text.text()
    assert np.isnan(user.cfo_hz)
    panel = user.open_tab("Spectrum")
    offset_mhz, power_db = panel.curves[1].getData()
    assert (offset_mhz[np.argmax(power_db)], power_db.max()) == pytest.approx((-0.5, -20), abs=0.01)
    assert panel.curves[0].getData()[1].max() < -80
    user.qtbot.keyClick(panel.waterfall.shown_rx, Qt.Key_Down)
    user.until(lambda: (np.argmax(panel.waterfall.image.image, axis=1) == 512 // 4).all())
    assert len(panel.waterfall.image.image) == 128  # A file that stands still fills it.
    assert not panel.veil.isVisible()


def test_a_gap_breaks_the_trace_and_one_cable_is_named(launch, frames_file):
    def interrupted(sent):
        sent[1] = sent[:, 10 * 16_384 : 20 * 16_384] = 0
        return sent + noise(np.random.default_rng(0), sent.shape, 1e-5)

    user = launch(RecordingChoice((frames_file(30, interrupted),), 20e6, None, 2))
    user.window.controls.speed.setCurrentText("Flat out")
    user.sees("ENDED")
    overview = user.window.pages.overview
    line = overview.history.headline.line
    assert np.flatnonzero(~line.opts["connect"]).tolist() == [9, 19]
    assert overview.history.gaps.getData()[0] == pytest.approx([20 * 16_384 / 20e6], rel=0.01)
    assert "TX 1 not heard" in user.window.lock.text.text()
    assert [view.note for view in overview.constellations.after] == ["", "TX 1 not heard"]
    user.until(
        lambda: (
            f'Missed <span style="color:{theme.TONES["caution"]}">10<'
            in user.window.counts.text.text()
        )
    )

    plot = overview.history.plot
    whole = plot.box.viewRange()[0]
    viewport = plot.view.viewport()
    user.turn_wheel(viewport, 5)
    user.waits_redraws(2)
    assert np.ptp(plot.box.viewRange()[0]) < 0.9 * np.ptp(whole)
    assert plot.unzoom.isVisible() and "not following" in plot.unzoom.text()
    user.qtbot.mouseDClick(viewport, Qt.LeftButton)
    assert plot.box.viewRange()[0] == pytest.approx(whole, abs=1e-4)
    assert np.isnan(user.open_tab("MIMO").phases[1].getData()[1]).all()


@pytest.mark.parametrize(
    "settings",
    [
        {"n_rx": 1, "n_tx": 1, "bare": True},
        {"n_rx": 8, "n_tx": 8, "modulation": "256qam", "payload": "interleaved"},
    ],
)
def test_every_tab_draws_and_fits_a_small_screen_at_the_extremes(launch, settings):
    user = launch("cfo_hz=-900", **settings)
    user.until(lambda: user.window.shown.detail)
    user.click(user.window.commands.freeze)
    for name in PANELS:
        panel = user.open_tab(name)
        no_payload = name == "EVM" and "bare" in settings
        assert panel.veil.text == ("These frames carry no payload" if no_payload else "")
    assert user.cfo_hz == pytest.approx(-900, abs=5)
    panel = user.open_tab("Spectrum")
    assert panel.waterfall.height() == pytest.approx(panel.plot.height(), abs=2)
    least = user.window.minimumSizeHint()
    assert least.width() <= 1280 and least.height() <= 680


def test_hours_are_written_as_on_a_clock(qapp):
    axis = TimeAxis()
    axis.setRange(3600, 7200)
    ((step, ticks),) = axis.tickValues(3600, 7200, 500)
    assert axis.tickStrings(ticks, 1, step) == [
        "1:00:00",
        "1:15:00",
        "1:30:00",
        "1:45:00",
        "2:00:00",
    ]
    assert axis.write(3659.96, 0.1) == "1:01:00.0"


def test_the_painted_ticks_follow_the_scale(qtbot):
    plot = Plot("Title", TimeAxis(), "y (Hz)")
    qtbot.addWidget(plot)
    plot.show()
    pictures = []
    for axis, low, high in ((0, 0, 1), (0, 5, 6), (1, 0, 1), (1, 5, 6)):
        plot.set_range(axis, low, high)
        pictures.append(plot.grab().toImage())
    assert pictures[0] != pictures[1] and pictures[2] != pictures[3]


def test_one_frame_in_hours_is_painted_as_a_spike(launch, qtbot):
    history = History()
    frames = [frame_result(time_s=float(t), cfo_hz=50.0 + 20 * (t == 3000)) for t in range(12_000)]
    history.add(frames, period_s=1.0)
    snapshot = replace(launch("cfo_hz=0").window.shown, rows=history.rows, now_s=12_000, age_s=0)
    panel = CfoHistory(snapshot)
    qtbot.addWidget(panel)
    panel.span.setCurrentText("All")
    panel.resize(800, 400)
    panel.show()
    for _ in range(3):  # The axis takes its width from the first picture.
        panel.draw(snapshot)
        qtbot.wait(10)
    picture, box = panel.plot.view.grab().toImage(), panel.plot.box
    near_top = box.mapViewToScene(QPointF(3000, 69))
    lit = [
        x
        for x in range(int(box.x()) + 2, picture.width())
        if picture.pixelColor(x, int(near_top.y())).lightness() > 150
    ]
    assert lit == pytest.approx([near_top.x()], abs=2)

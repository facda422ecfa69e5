import numpy as np
import pytest
from PyQt5.QtCore import Qt

PERIOD_S = 16_384 / 2e6


def choose_next(user, box):
    user.qtbot.keyClick(box, Qt.Key_Down)


def test_the_oscillators_are_those_of_the_link(launch):
    mask = "phase_noise_mask_dbc=-70:-70:-70:-120"
    user = launch(f"cfo_hz=100,drift_hz_per_s=-4,snr_db=30,rx_cfo_hz=0:0.01,{mask}")
    view = user.open_tab("Stability").oscillators
    user.until(lambda: len(view.allan.traces[0][0].getData()[0]) > 6)
    user.window.commands.freeze.trigger()
    user.waits_redraws(2)
    assert "from the carrier's phase" in view.mean.caption.text()
    assert user.reads(view.drift.value) == pytest.approx(-4, abs=0.5)
    assert np.nanmedian(view.noise.level.getData()[1]) == pytest.approx(-70, abs=2)
    assert float(view.antennas.legend.text().split()[2]) == pytest.approx(3.6, abs=0.5)

    tau, in_hz = view.allan.traces[0][0].getData()
    assert 10 ** tau[0] == pytest.approx(PERIOD_S)
    assert 10 ** in_hz[-1] == pytest.approx(4 * 10 ** tau[-1] / np.sqrt(2), rel=0.1)
    choose_next(user, view.allan.unit)
    assert view.allan.traces[0][0].getData()[1] == pytest.approx(in_hz - np.log10(2.45e9))

    user.qtbot.keyClick(view.gate, Qt.Key_Up)
    choose_next(user, view.history.shown)
    time_s, cfo_hz = view.history.line.getData()
    assert cfo_hz == pytest.approx(100 - 4 * time_s, abs=0.1)
    assert user.reads(view.reading.value) == pytest.approx(cfo_hz[-1], abs=0.01)


def test_bare_frames_fall_back_on_their_own_cfo_and_say_so(launch):
    user = launch("cfo_hz=100,snr_db=30", bare=True)
    view = user.open_tab("Stability").oscillators
    user.until(lambda: len(view.allan.traces[0][0].getData()[0]) > 2)
    assert "each frame's own CFO" in view.mean.caption.text()
    assert "each&nbsp;frame's" in view.allan.legend.text()
    assert not len(view.noise.level.getData()[0]) and "needs" in view.noise.legend.text()


def test_the_estimators_are_held_against_the_bound(launch):
    user = launch("cfo_hz=4700,snr_db=30,drift_hz_per_s=-4")
    tab = user.open_tab("Stability")
    user.click(tab.buttons[1])
    view = tab.estimators
    user.until(lambda: len(view.noise_dots["cfo_hz"].data) and view.paper.value.text())
    bars = view.icfo_bars.opts
    assert view.plots.isVisible() and bars["x"][np.argmax(bars["height"])] == 2
    snr_db, log_hz = view.noise_dots["cfo_hz"].getData()
    assert snr_db == pytest.approx(30, abs=1)
    assert log_hz[0] == pytest.approx(view.bound_line.getData()[1][1], abs=0.3)
    assert user.reads(view.recent_drift.value) == pytest.approx(-4, abs=0.5)

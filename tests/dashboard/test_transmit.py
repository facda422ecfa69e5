"""Going on air from the window, through the test driver and the real bladeRF module."""

import pytest
from PyQt5.QtCore import Qt

from mimo_cfo.dashboard.settings.transmit import WarningDialog
from tests.support.soapy import read_events, was_silenced_and_closed
from tests.support.stand_ins import StandIn


def transmit(user, **texts):
    user.click(user.window.commands.transmit)
    dialog = user.dialog(WarningDialog)
    user.fill(dialog.form, **texts)
    user.click(dialog.confirm)


def test_sending_is_deliberate_starts_low_and_is_never_resumed(launch, radio_flags, tmp_path):
    # The driver plays out its TX buffer after a stop, so a second start needs a short one.
    log, profile = tmp_path / "events.jsonl", radio_flags(cabled=True, buffer_ms=400)
    loud = profile.tx.model_copy(update={"gain_db": 40.0})
    user = launch(profile.model_copy(update={"tx": loud}))
    window, sign = user.window, user.window.source.on_air
    user.click(window.commands.transmit)
    dialog = user.dialog(WarningDialog)
    user.qtbot.keyClick(dialog.form.fields["tx_gain_db"].editor, Qt.Key_Return)
    user.waits_redraws(3)
    assert not read_events(log, "setup_tx") and not sign.isVisible()

    transmit(user, inject_cfo_hz="1.5k")
    user.until(lambda: abs(user.cfo_hz - 1500) < 1)
    assert sign.isVisible() and "ON AIR" in window.windowTitle()
    assert {event["db"] for event in read_events(log, "gain_tx")} == {0}
    user.type(window.controls.inject.box, "-3k")
    user.type(window.controls.tx_gain.box, "2dB")
    user.until(lambda: abs(user.cfo_hz + 3000) < 1 and read_events(log, "gain_tx")[-1]["db"] == 2)
    true_hz = window.pages.overview.history.truth.getData()[1]
    assert (true_hz[0], true_hz[-1]) == (1500, -3000)

    user.click(window.commands.transmit)
    user.until(lambda: read_events(log, "deactivate_tx") and not sign.isVisible())
    user.until(lambda: read_events(log, "gain_tx")[-1]["db"] == 0)
    assert user.session.active
    transmit(user, tx_gain_db="3")
    user.until(lambda: abs(user.cfo_hz) < 1)
    assert read_events(log, "burst")[-1]["gain_db"] == 3

    user.click(window.commands.start_stop)
    user.until(lambda: was_silenced_and_closed(log) and not sign.isVisible())
    user.click(window.commands.start_stop)
    user.until(lambda: len(read_events(log, "activate_rx")) == 3)
    assert len(read_events(log, "setup_tx")) == 1 and not sign.isVisible()


def test_a_bug_in_the_window_and_closing_it_both_silence(launch, radio_flags, tmp_path):
    log = tmp_path / "events.jsonl"
    user = launch(radio_flags(cabled=True, buffer_ms=400))
    transmit(user)
    user.sees("LOCKED")
    user.session.news.append(ZeroDivisionError())
    user.until(lambda: read_events(log, "deactivate_tx") and not user.session.on_air)
    user.click(user.window.messages.dismiss)
    user.waits_redraws(2)
    transmit(user)
    user.until(lambda: len(read_events(log, "activate_tx")) == 2)
    user.window.close()
    assert was_silenced_and_closed(log)


def test_a_radio_that_may_not_be_silent_is_told_of_at_once(launch, radio_flags):
    user = launch(radio_flags(cabled=True, buffer_ms=400, tx_unplug_at=100_000))
    transmit(user, tx_gain_db="20")
    user.sees("RADIO LOST")
    user.is_told("Cannot be sure")


@pytest.mark.parametrize(
    ("radio", "texts", "complaint"),
    [({"duplex": "half"}, {}, "half duplex"), ({}, {"tx_gain_db": "99"}, "TX gain goes from")],
)
def test_a_radio_that_cannot_send_says_why_and_receives_on(
    launch, radio_flags, tmp_path, radio, texts, complaint
):
    user = launch(radio_flags(**radio))
    transmit(user, **texts)
    user.is_told(complaint)
    user.until(lambda: user.session.run.totals.frames and user.session.active)
    assert not read_events(tmp_path / "events.jsonl", "burst")


_ONE_RADIO = """
import threading
from PyQt5.QtCore import QTimer
from mimo_cfo.dashboard.app import run_dashboard
from mimo_cfo.dashboard.settings.transmit import WarningDialog
from mimo_cfo.hw_profiles.loader import resolve_profile
from mimo_cfo.instrument.opening import connect
from mimo_cfo.instrument.request import Request
from mimo_cfo.instrument.run import Run

def work(window):
    def steps():
        while window.lock.word.text() != "NO LOCK":
            yield
        window.commands.transmit.trigger()
        dialog = window.findChild(WarningDialog)
        dialog.form.fields["tx_gain_db"].put("20")
        dialog.form.fields["inject_cfo_hz"].put("700")
        dialog.confirm.click()
        said = window.messages.lines[0].text
        while window.lock.word.text() != "LOCKED" and "Unexpected" not in said():
            yield
        print(window.source.on_air.isVisible(), window.session.run.totals.cfo_hz.mean)
        window.close()

    timer, script = QTimer(window), steps()
    timer.timeout.connect(lambda: next(script, None))
    timer.start(50)

profile = resolve_profile("bladerf2", None, sample_rate_hz=1e6)
run_dashboard(
    Run(connect(Request(profile)), watched=True),
    stopping=threading.Event(), close_when_done=False, screenshot=None, on_open=work,
)
"""


def test_one_bladerf_locks_to_itself_through_its_real_module(compiled, tmp_path):
    radio = StandIn("bladerf", tmp_path)
    on_air, cfo_hz = radio.python(_ONE_RADIO).split()[-2:]
    assert (on_air, float(cfo_hz)) == ("True", pytest.approx(700, abs=1))
    assert len(radio.events("tx_off")) >= len(radio.events("tx_on")) > 0

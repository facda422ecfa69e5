"""Events and limits in the window, and a log that is followed while it grows."""

from contextlib import closing
from datetime import datetime, timezone

import pytest

from mimo_cfo import Event, Waveform
from mimo_cfo.dashboard.state.followed_log import FollowedLog
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.window.log_window import LogWindow
from mimo_cfo.instrument.log import RunLog
from mimo_cfo.instrument.unattended import equip
from mimo_cfo.radio.conditions import Conditions
from mimo_cfo.results.events import event_line
from mimo_cfo.results.run_info import RunInfo
from tests.dashboard.conftest import User
from tests.support.frames import RATE_HZ, made_up


def test_a_hop_beyond_the_limit_is_listed_marked_and_red(launch):
    user = launch("cfo_hz=500,snr_db=30", max_cfo_hz=1000.0)
    user.until(lambda: user.session.run.totals.frames > 40 and abs(user.cfo_hz - 500) < 5)
    value, history = user.window.readouts.cfo.value, user.window.pages.overview.history
    assert value.colour == theme.TEXT
    user.session.set(sim={"cfo_hz": 3500})
    user.until(
        lambda: value.colour == theme.TONES["bad"] and len(history.events[True].getData()[0])
    )
    listed = user.open_tab("Events").list.text()
    assert listed.index(">limit<") < listed.index(">changed<") < listed.index(">locked<")
    assert "stepped by +3,000" in listed or "stepped by +2,999" in listed


def test_the_window_waits_for_a_lost_radio_until_it_is_stopped(launch, radio_flags, tmp_path):
    profile = radio_flags(unplug_at=1_500_000, absent_while=tmp_path / "out")
    user = launch(profile, reconnect=True)
    equip(run := user.session.run)
    user.until(lambda: run.watcher.journal.counts["locked"] == 2)
    (tmp_path / "out").touch()
    user.until(lambda: "when it is back" in user.window.lock.text.text())
    user.click(user.window.commands.start_stop)
    user.until(lambda: run.over and user.window.lock.remedy.isVisible())


@pytest.mark.parametrize(("name", "interval_s"), [("a.jsonl", 1.0), ("a.csv", None)])
def test_a_log_is_followed_with_its_events(qtbot, tmp_path, name, interval_s):
    path, events, now = tmp_path / name, tmp_path / "e.jsonl", datetime.now(timezone.utc)
    run, frames = RunInfo("radio", now, Waveform(), Conditions()), made_up([5] * 200 + [900] * 200)
    log = RunLog(path, {"log_interval_s": interval_s, "events": events}, lambda: run, RATE_HZ, 0)
    told = [("started", 0, "x"), ("locked", 0, "x"), ("cfo_step", 3.3, "<i>"), ("ended", 7, "x")]
    text = b"".join(event_line(Event(event, time_s, now, words)) for event, time_s, words in told)
    events.write_bytes(text[:-150])  # The writer is in the middle of a line.
    log.write(frames[:200], frames[199].time_s)
    with closing(FollowedLog(path)) as followed:
        qtbot.addWidget(window := LogWindow(followed))
        window.show()
        qtbot.waitUntil(lambda: User.reads(window.readouts.cfo.value) == 5, timeout=30_000)
        log.write(frames[200:], frames[-1].time_s)
        log.finish(frames[-1].time_s)
        with events.open("ab") as file:
            file.write(text[-150:])
        qtbot.waitUntil(lambda: followed.totals.frames == 400, timeout=30_000)
        qtbot.waitUntil(lambda: window.lock.word.text() == "ENDED", timeout=30_000)
        window.draw()
        assert User.reads(window.readouts.cfo.value) == 900
        assert "&lt;i&gt;" in window.events.list.text()
        assert window.history.events[True].getData()[0] == pytest.approx([3.3, 3.3], abs=0.02)

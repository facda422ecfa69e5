"""The run's events as a list."""

import html
from collections.abc import Sequence

from mimo_cfo.dashboard.panels.base import Panel
from mimo_cfo.dashboard.state.monitor import Snapshot
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.fields import scrolled_text
from mimo_cfo.dashboard.widgets.theme import Label, coloured
from mimo_cfo.dashboard.widgets.tile import Tile
from mimo_cfo.dashboard.widgets.wording import for_the_window
from mimo_cfo.results.events import Event, clock_text

_LISTED = 200  # Laying out more would hold up a radio's samples.


class EventsPanel(Panel):
    interval_s = 0.5

    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__(snapshot)
        self.list, self.note = Label(rich=True), Label(pixels=12, colour=theme.MUTED)
        self.setLayout(theme.row(Tile("Events", scrolled_text(self.list), self.note)))
        self._drawn: Sequence[Event] | None = None

    def draw(self, snapshot: Snapshot) -> None:
        if (events := snapshot.events) is self._drawn:
            return
        self._drawn = events
        rows = "".join(map(_row, reversed(events[-_LISTED:])))
        self.list.put(f'<table cellspacing="0" cellpadding="3">{rows}</table>')
        listed = f"The latest {_LISTED}" if len(events) > _LISTED else "The latest first"
        self.note.put(f"{listed}, in UTC" if events else "None yet")


def _row(event: Event) -> str:
    colour = theme.TONES["bad"] if event.is_bad else theme.TEXT
    cells = (
        ("left", coloured(clock_text(event.utc), theme.MUTED)),
        ("right", coloured(f"{event.time_s:,.3f} s", theme.MUTED)),
        ("left", f"<b>{coloured(event.event, colour)}</b>"),
    )
    unbroken = "".join(
        f'<td align="{side}" style="white-space:pre">{text} </td>' for side, text in cells
    )
    return f"<tr>{unbroken}<td>{html.escape(for_the_window(event.message))}</td></tr>"

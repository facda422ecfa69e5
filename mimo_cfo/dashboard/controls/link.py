"""The simulated link's controls."""

import math

from PyQt5.QtWidgets import QComboBox

from mimo_cfo.dashboard.controls.base import MARGINS, Controls
from mimo_cfo.dashboard.state.session import Session
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.dashboard.widgets.theme import Label, row

_CHANNELS = {
    "Cable": {"channel": "cable"},
    "Multipath, still": {"channel": "paper", "fading": "held"},
    "Multipath, slow fading": {"channel": "paper", "fading": "slow"},
    "Multipath, new each frame": {"channel": "paper", "fading": "frame"},
}


class LinkControls(Controls):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        assert session.run.request.profile and session.run.request.profile.link
        settings = session.run.request.profile.link
        self.cfo = self.knob("CFO", "Hz", lambda value: session.set(sim={"cfo_hz": value}))
        typed_hz = max(math.floor(session.info.sample_rate_hz / 2), abs(settings.cfo_hz))
        self.cfo.put(settings.cfo_hz, self.cfo_reach_hz, (-typed_hz, typed_hz))
        self.snr = self.knob("SNR", "dB", lambda value: session.set(sim={"snr_db": value}))
        self.snr.put(200 if settings.snr_db is None else settings.snr_db, (-20, 60), (-100, 200))
        self.gain = self.knob("Gain", "dB", lambda value: session.set(sim={"gain_db": value}))
        self.gain.put(settings.gain_db, (-60, 40), (-200, 100))
        self.channel = QComboBox()
        self.channel.addItems(_CHANNELS)
        given = settings.model_dump().items()
        names = [name for name, fields in _CHANNELS.items() if fields.items() <= given]
        if not names:
            self.channel.addItem("As in the profile", settings.model_dump(include={"channel"}))
        self.channel.setCurrentText(names[0] if names else "As in the profile")
        self.channel.currentTextChanged.connect(
            lambda name: session.set(sim=_CHANNELS.get(name) or self.channel.currentData())
        )
        channel = row(Label("Channel", colour=theme.MUTED), self.channel)
        self.setLayout(
            row((self.cfo, 3), (self.snr, 2), (self.gain, 2), channel, spacing=24, margins=MARGINS)
        )

"""The simulated link as a run's source. It obeys the same calls as a radio."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mimo_cfo.hw_profiles.link import MAX_DELAY_SAMPLES, LinkSettings
from mimo_cfo.hw_profiles.loader import with_settings
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.instrument.outgoing import Outgoing
from mimo_cfo.instrument.request import Request
from mimo_cfo.instrument.transceiver import Transceiver
from mimo_cfo.radio.conditions import Conditions
from mimo_cfo.radio.simulated.board import with_board_flaws
from mimo_cfo.radio.simulated.link import SimulatedLink
from mimo_cfo.radio.source import SourceInfo
from mimo_cfo.transmitter.frame import ANTENNA_RMS
from mimo_cfo.transmitter.stream import frame_stream


class LinkConnection(Transceiver):
    """Gains of 0 dB give the link's own level and SNR.

    Without `sends`, the link has a transmitter of its own that is on from the start.
    """

    link: SimulatedLink
    can_send = True
    tx_gain_range_db = (-30.0, 30.0)
    _transit_samples = MAX_DELAY_SAMPLES + 4096  # the longest delay, then echoes and filters

    def __init__(self, request: Request, profile: Profile, *, sends: bool) -> None:
        waveform = request.waveform(profile.waveform)
        waveform.check_receivable(profile.n_rx)
        files = self._read_payload(request, waveform)
        self._outgoing = Outgoing(waveform.n_tx, profile.sample_rate_hz, lambda: self.now())
        self._sending = not sends
        if self._sending:
            self._outgoing.play(frame_stream(waveform, own=self._payload))
        self.link = SimulatedLink(
            self._outgoing,
            _link_settings(request),
            n_tx=waveform.n_tx,
            n_rx=profile.n_rx,
            sample_rate_hz=profile.sample_rate_hz,
            tuning=profile.tuning,
            antenna_power=ANTENNA_RMS**2,
        )
        super().__init__(request, self.link, waveform, files)

    @property
    def info(self) -> SourceInfo:
        given, sending = self.request.settings, self._sending
        conditions = Conditions(
            rx_gain_db=given.get("rx_gain_db"),
            tx_gain_db=given.get("tx_gain_db", 0.0) if sending else None,
            inject_cfo_hz=self._outgoing.injector.cfo_hz if sending else None,
        )
        return replace(self.link.info, conditions=conditions)

    @property
    def sending(self) -> bool:
        return self._sending

    def _switch_on(self, tx_gain_db: float | None) -> None:
        self._apply({"tx_gain_db": tx_gain_db or 0.0})
        self._sending = True

    def _switch_off(self) -> None:
        self._sending = False

    def _apply(self, changes: Mapping[str, Any]) -> None:
        request = self.request.changed(changes)
        assert request.profile
        self.link.update(_link_settings(request))
        self.link.set_tuning(request.profile.tuning)
        self.request = request

    def _unsettle(self, *, starting: bool = False) -> None:
        if due := self._outgoing.signal_due:
            self.settled_sample = due + self._transit_samples


def _link_settings(request: Request) -> LinkSettings:
    assert request.profile
    gains = {name: request.settings.get(name) for name in ("rx_gain_db", "tx_gain_db")}
    link = with_settings(request.profile, gains).link
    assert link
    if link.board:
        rx_gain_db, tx_gain_db = (gain_db or 0.0 for gain_db in gains.values())
        link = with_board_flaws(link, request.profile.frequency_hz, tx_gain_db, rx_gain_db)
    shift_hz = request.settings.get("tx_shift_hz", 0.0)
    return link.model_copy(update={"cfo_hz": link.cfo_hz + shift_hz})

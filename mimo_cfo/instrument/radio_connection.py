"""A radio as a run's source, which can send while it receives."""

import math
import threading
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np

from mimo_cfo.common.errors import InputError, RadioLostError
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.instrument.outgoing import Outgoing
from mimo_cfo.instrument.request import Request
from mimo_cfo.instrument.transceiver import Transceiver
from mimo_cfo.radio.soapy import api, transmitters
from mimo_cfo.radio.soapy.radio import Radio
from mimo_cfo.radio.soapy.sink import RadioSink
from mimo_cfo.radio.soapy.source import STALE_AFTER_RETUNE_S
from mimo_cfo.radio.source import BLOCK_SAMPLES, Block, Source, SourceInfo
from mimo_cfo.transmitter.sender import Sender

_START_S = 0.3  # after sending begins, for a late start to be retried and DC loops to converge
_TRANSIT_S = max(api.START_LEADS_S) + 0.2  # the longest that frames take beyond their queue
_CUT_OFF = "The transmitter was switched off when the program was suspended. transmit() starts it."


class RadioConnection(Transceiver):
    """The TX gain starts at its lowest, whatever the profile says."""

    radio: Radio

    def __init__(self, request: Request, profile: Profile, *, sends: bool) -> None:
        waveform = request.waveform(profile.waveform)
        files = self._read_payload(request, waveform)
        quiet = profile.model_copy(update={"tx": profile.tx.model_copy(update={"gain_db": None})})
        self.radio = radio = Radio(quiet, n_rx=profile.n_rx, n_tx=waveform.n_tx * sends)
        self.can_send = sends
        if sends:
            self.tx_gain_range_db = radio.tx_gain_range_db
        self._outgoing = Outgoing(waveform.n_tx, radio.sample_rate_hz, lambda: self.now())
        self._transit_samples = round(_TRANSIT_S * radio.sample_rate_hz)
        self._duplex = _Duplex(radio, self._outgoing)
        super().__init__(request, self._duplex, waveform, files)

    @property
    def info(self) -> SourceInfo:
        info = self.source.info
        if not self._duplex.was_sending or self._duplex.was_cut_off:
            return info
        gain_db, cfo_hz = self._duplex.tx_gain_db, self._outgoing.injector.cfo_hz
        conditions = replace(info.conditions, tx_gain_db=gain_db, inject_cfo_hz=cfo_hz)
        return replace(info, conditions=conditions)

    @property
    def warnings(self) -> list[str]:
        return super().warnings + [_CUT_OFF] * self._duplex.was_cut_off

    @property
    def on_air(self) -> bool:
        return self._duplex.on_air

    @property
    def underflows(self) -> int:
        return self._duplex.underflows

    @property
    def sending(self) -> bool:
        return self.on_air

    def _apply(self, changes: Mapping[str, Any]) -> None:
        if "rx_gain_db" in changes:
            self.radio.set_rx_gain(changes["rx_gain_db"])
            self.request = self.request.changed({"rx_gain_db": changes["rx_gain_db"]})
        if tuned := {name: changes[name] for name in Tuning._fields if name in changes}:
            request = self.request.changed(tuned)
            assert request.profile
            self.radio.set_tuning(request.profile.tuning)
            self.request = request
        if "tx_shift_hz" in changes:
            if not self.can_send:
                raise InputError(f"{self.info.name} was opened only to receive.")
            self.request = self.request.changed({"tx_shift_hz": 0.0})  # as a refusal leaves it
            self.radio.set_tx_shift(changes["tx_shift_hz"])
            self.request = self.request.changed({"tx_shift_hz": changes["tx_shift_hz"]})
        if "tx_gain_db" in changes:
            self._duplex.set_tx_gain(changes["tx_gain_db"])

    def _switch_on(self, tx_gain_db: float | None) -> None:
        if not self.can_send:
            raise InputError(f"{self.info.name} was opened only to receive.")
        if shift_hz := self.request.settings.get("tx_shift_hz"):
            self._apply({"tx_shift_hz": shift_hz})
        self._duplex.send(tx_gain_db)

    def _switch_off(self) -> None:
        self._duplex.silence()

    def _frames(self, n_frames: int | None) -> Iterator[np.ndarray]:
        """Several to an array: each array costs the sender a wait for the GIL."""
        periods = BLOCK_SAMPLES // self.waveform.frame_period
        if periods < 2 or n_frames is not None:
            return super()._frames(n_frames)
        return repeat(np.hstack(list(super()._frames(periods))))

    def _unsettle(self, *, starting: bool = False) -> None:
        """Allow for the TX queue, and for samples that a driver holds beyond those it has shown."""
        radio, now = self.radio, self.now()
        # A timed start delays all that follows it, and after trouble it is made further ahead.
        lead_s = api.START_LEADS_S[-1 if self.underflows else 0]
        played = self._outgoing.signal_due + lead_s * radio.sample_rate_hz
        wait_s = STALE_AFTER_RETUNE_S + radio.profile.habits.settle_s + _START_S * starting
        settled = max(now, played) + wait_s * radio.sample_rate_hz + 2 * self._duplex.rx.mtu
        self.settled_sample = max(self.settled_sample, math.ceil(settled))


class _Duplex(Source):
    """The radio's RX stream, with a transmitter beside it. `read` raises a failure to send."""

    def __init__(self, radio: Radio, outgoing: Outgoing) -> None:
        self.rx, self._radio, self._outgoing = radio.source(), radio, outgoing
        self.was_sending = False
        """Whether it is sending, or was when the stream ended."""
        self.tx_gain_db: float | None = None
        self._lock = threading.RLock()
        self._waiting = self._finished = False
        self._sender: Sender | None = None
        self._sink: RadioSink | None = None
        self._earlier_underflows = 0

    @property
    def info(self) -> SourceInfo:  # type: ignore[override]
        return self.rx.info

    @property
    def on_air(self) -> bool:
        return self._waiting or bool(self._sink and not self._sink.closed)

    @property
    def was_cut_off(self) -> bool:
        """Whether a signal has silenced it, and the program has carried on, as after Ctrl-Z."""
        if self.on_air or not self.was_sending:
            return False
        return not (self._finished or self.fault or transmitters.forbidden.is_set())

    @property
    def underflows(self) -> int:
        return self._earlier_underflows + (self._sink.underflows if self._sink else 0)

    @property
    def fault(self) -> Exception | None:
        return self.rx.fault or (self._sender.error if self._sender else None)

    def set_tx_gain(self, gain_db: float | None) -> None:
        with self._lock:
            if self._waiting:
                self.tx_gain_db = self._radio.check_tx_gain(gain_db)
                return
        self.tx_gain_db = self._radio.set_tx_gain(gain_db)
        if not self.on_air:  # It was silenced meanwhile, and the gain must not stay up.
            self._radio.silence()

    def send(self, gain_db: float | None) -> None:
        """Begin at the next block read: a LimeSDR's clock stands still until it receives.

        The gain stays down until then, which may be after a warning's pause and the compiler.
        """
        if self._finished:
            raise RadioLostError(f"{self.info.name} has stopped, so it cannot send.")
        if self.on_air:
            self.set_tx_gain(gain_db)
        else:
            with self._lock:
                self.tx_gain_db = self._radio.check_tx_gain(gain_db)
                self._waiting = not self._finished
        self.was_sending = True

    def silence(self) -> None:
        self.was_sending &= self._finished
        self._fall_silent()

    def start(self) -> None:
        self.rx.start()

    def read(self) -> Block | None:
        block = self.rx.read()
        if self._sender and self._sender.error:
            raise self._sender.error
        if self._waiting and block and block.samples.size:
            self._begin_sending()
        return block

    def finish(self) -> None:
        self._finished = True
        self._fall_silent()

    def close(self) -> None:
        with self._lock:
            self._finished, self._waiting = True, False
        self._radio.close()

    def _fall_silent(self) -> None:
        with self._lock:
            self._waiting = False
        self._radio.silence()

    def _begin_sending(self) -> None:
        with self._lock:
            if self._waiting:
                self.tx_gain_db = self._radio.set_tx_gain(self.tx_gain_db)
                self._earlier_underflows, self._sink = self.underflows, self._radio.sink()
                self._sender = Sender(self._sink, self._outgoing)
                self._sender.start()
                self._waiting = False

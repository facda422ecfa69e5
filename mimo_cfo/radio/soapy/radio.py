"""One open SoapySDR radio, set up from a profile (docs/radios.md)."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from mimo_cfo.common.errors import InputError, RadioLostError
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.radio.conditions import Conditions
from mimo_cfo.radio.soapy import api, clocks, crashes, messages, transmitters
from mimo_cfo.radio.soapy.calls import Closer, DriverLock, Errand, finish_within
from mimo_cfo.radio.soapy.opening import (
    check_is_radio,
    choose_channels,
    close_device,
    load_drivers,
    open_driver,
    open_stream,
)
from mimo_cfo.radio.soapy.settings import apply_settings, follow_master_clock, read_sample_rate
from mimo_cfo.radio.soapy.side import Side
from mimo_cfo.radio.soapy.sink import RadioSink
from mimo_cfo.radio.soapy.source import RadioSource
from mimo_cfo.radio.source import SourceInfo

LOCK_CHECK_PERIOD_S = 1.0
_AFTER_CRASH_S = 0.2
_DRIVER_SAYS, _MOST_DRIVER_WARNINGS = "The driver says: ", 8
_Answer = TypeVar("_Answer")


class Radio:
    """Opens, checks and configures a radio. Nothing is sent until its sink is written to.

    Attributes hold the values read back. Open, stream and close in one process.
    """

    def __init__(self, profile: Profile, *, n_rx: int, n_tx: int) -> None:
        if min(n_rx, n_tx) < 0 or n_rx + n_tx == 0:
            raise ValueError("a radio needs at least one RX or TX channel")
        self.profile, self.n_rx, self.n_tx = profile, n_rx, n_tx
        self.warnings: tuple[str, ...] = ()
        """Sentences to show once. More can be added while it runs, here and to the source's."""
        self.unlocked: tuple[str, ...] = ()
        """Those of the warnings that tell of a reference or an LO which is unlocked at present."""
        self.silent = True
        """Whether the last `silence` or `close` made sure that the radio sends nothing."""
        self.sides: dict[int, Side] = {}
        self.stream_arguments: dict[int, dict[str, str]] = {}
        self._control, self._reporting = DriverLock(), threading.RLock()
        self._streams: dict[int, Any] = {}
        self._source: RadioSource | None = None
        self._sink: RadioSink | None = None
        self._identity = Conditions(driver=profile.driver)
        self._silencing: list[Errand[Any]] = []
        self._closed = threading.Event()
        self._close = Closer(self._release, api.RADIO_CLOSE_S)
        self._device: Any = None
        self._crashed = False
        check_is_radio(profile)
        load_drivers()
        messages.listeners.append(self._hear_driver)
        crashes.watch(self._hear_of_crash)
        try:
            self._control_safely(self._open)
            if n_tx:
                transmitters.add(self)
                self.set_tx_gain(profile.tx.gain_db)
                self._warn(*self.ask(lambda _: list(self.sides[api.TX].differences())))
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> "Radio":
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    @property
    def frequency_hz(self) -> float:
        """The nominal carrier, without the correction."""
        return self._first_side.frequency_hz

    @property
    def tuning(self) -> Tuning:
        return self._first_side.tuning._replace(frequency_hz=self.frequency_hz)

    @property
    def conditions(self) -> Conditions:
        """What a result records of the radio. Whoever sends adds the TX's part."""
        rx = self.sides.get(api.RX)
        return replace(self._identity, rx_gain_db=rx.gain_db if rx else None)

    @property
    def rx_gain_db(self) -> float:
        return self._side(api.RX).gain_db

    @property
    def tx_gain_db(self) -> float:
        return self._side(api.TX).gain_db

    @property
    def rx_gain_range_db(self) -> tuple[float, float]:
        return self._side(api.RX).gain_range_db

    @property
    def tx_gain_range_db(self) -> tuple[float, float]:
        return self._side(api.TX).gain_range_db

    def source(self) -> RadioSource:
        """The RX stream. Closing it also closes a radio that was opened without TX."""
        with self._controlling():
            side = self._side(api.RX)
            if self._source is None or self._source.closed:
                if self._source is not None:
                    self._source.stop()
                info = SourceInfo(
                    kind="radio",
                    name=self.profile.name,
                    sample_rate_hz=self.sample_rate_hz,
                    n_channels=self.n_rx,
                    frequency_hz=side.frequency_hz,
                    conditions=self.conditions,
                )
                self._source = RadioSource(
                    self.driver,
                    self._streams[api.RX],
                    len(side.channels),
                    info,
                    self.tuning,
                    warn=self._warn,
                    close_radio=None if self.n_tx else self.close,
                )
                self._update_info(warnings=self.warnings)
            return self._source

    def sink(self) -> RadioSink:
        """The TX stream; a new burst if the last sink was closed, as it is by `silence`."""
        with self._controlling():
            side = self._side(api.TX)
            if self._sink is None or self._sink.closed:
                if self._sink is not None:
                    self._sink.close()
                    if not self._sink.stopped:
                        raise RadioLostError(f"{self.profile.name} has not ended its last burst.")
                self._sink = RadioSink(
                    self.driver,
                    self._streams[api.TX],
                    n_channels=self.n_tx,
                    n_stream_channels=len(side.channels),
                    sample_rate_hz=self.sample_rate_hz,
                    stays_active=self.driver.stops_together and self.n_rx > 0,
                )
            if transmitters.forbidden.is_set():
                self._sink.interrupt()
            return self._sink

    def set_tuning(self, tuning: Tuning) -> Tuning:
        """Retune both directions from any thread, and return the tuning. The source marks a gap.

        A carrier that the radio does not take raises `InputError`, and leaves the old one in use.
        """
        return self._control_safely(lambda: self._retune(tuning))

    def set_rx_gain(self, gain_db: float) -> float:
        """Set every RX channel's gain from any thread, and return the gain in use."""
        in_use_db = self._control_safely(lambda: self._side(api.RX).set_gain(gain_db))
        self._update_info(conditions=self.conditions)
        return in_use_db

    def set_tx_gain(self, gain_db: float | None) -> float:
        """Set every TX channel's gain from any thread, and return it. None is the lowest."""
        side, forbidden = self._side(api.TX), transmitters.forbidden
        return self._control_safely(lambda: side.set_gain(None if forbidden.is_set() else gain_db))

    def ask(self, question: Callable[[Any], _Answer]) -> _Answer:
        """Call `question` with the SoapySDR device, from any thread. It must change nothing."""
        return self._control_safely(lambda: question(self._device))

    def silence(self) -> bool:
        """Stop the TX stream and set the lowest TX gain, within 2 s and from any thread.

        RX runs on. Returns whether the radio is surely silent. To send again, set the gain and
        take a new `sink`.
        """
        if self._closed.is_set():
            self._close()
            return self.silent
        return self._silence()

    def close(self) -> None:
        """Silence the transmitter and release the radio. Safe twice, and from any thread."""
        self._closed.set()
        self._close()
        transmitters.restore_signals()

    def _silence(self) -> bool:
        if api.TX not in self._streams:
            return True
        deadline_s = time.monotonic() + api.SILENCE_S
        sink = self._sink
        errands: list[Errand[Any]] = []
        if sink is not None:
            sink.close()
            if not sink.stopped:
                errands.append(Errand(sink.deactivate))
        errands.append(Errand(self._lower_tx_gain))
        self._silencing = errands
        self.silent = (
            finish_within(deadline_s - time.monotonic(), *errands)
            and self.sides[api.TX].gain_is_lowest
            and (sink is None or sink.stopped)
        )
        serial = self._identity.serial
        name = self.profile.name + (f" (serial {serial})" if serial else "")
        transmitters.note_silence(name, self.silent)
        return self.silent

    def _lower_tx_gain(self) -> None:
        """At a high gain the LO leaks even with no samples."""
        with self._control, suppress(RuntimeError, InputError):
            if not self.sides[api.TX].gain_is_lowest:
                self.sides[api.TX].set_gain(None)

    def _retune(self, tuning: Tuning) -> Tuning:
        before = self._first_side.tuning
        for side in self.sides.values():
            side.check_frequency(tuning)
        with self._source.retuning() if self._source else nullcontext():
            try:
                self._tune(tuning)
            except (InputError, RuntimeError):  # One side may have moved, or gone astray.
                self._return_to(before)
                raise
            finally:
                if self._source is not None:
                    self._source.tuning = self.tuning
                    self._update_info(frequency_hz=self.frequency_hz, conditions=self.conditions)
        return self.tuning

    def _tune(self, tuning: Tuning) -> None:
        for side in self.sides.values():
            side.tune(tuning)
            side.confirm_carrier()
            side.restore_gain()
        self._read_back()

    def _return_to(self, tuning: Tuning) -> None:
        """A radio that cannot go back is on no known carrier, and may neither send nor measure."""
        try:
            self._tune(tuning)
        except (InputError, RuntimeError) as error:
            self.driver.fault = RadioLostError(
                f"{self.profile.name} failed to retune, and then to go back to its carrier: {error}"
            )
            Errand(self._silence)
            raise self.driver.fault from None

    def _release(self) -> None:
        """Each step is an errand of its own, so that a crash in one leaves out no other."""
        self._silence()
        transmitters.remove(self)
        self._await(*self._silencing, Errand(self._await_control))
        # Stopping waits for a call that hangs, since closing a stream under it would crash.
        steps = [stream.stop for stream in (self._sink, self._source) if stream is not None]
        steps += [partial(self._device.closeStream, stream) for stream in self._streams.values()]
        if self._device is not None:
            steps.append(partial(close_device, self._device))
        for step in steps:
            self._await(Errand(step))
        messages.listeners.remove(self._hear_driver)
        crashes.unwatch(self._hear_of_crash)

    def _await_control(self) -> None:
        """A call may be under way, even the opening."""
        with self._control:
            pass

    def _await(self, *errands: Errand[Any]) -> None:
        """After a crash only briefly: they may be waiting for a lock of the parked thread's."""
        while not finish_within(_AFTER_CRASH_S, *errands) and not self._crashed:
            pass

    def _open(self) -> None:
        self.driver, serial = open_driver(self.profile, self.n_rx, self.n_tx)
        self._device = self.driver.device
        self._identity = replace(self._identity, serial=serial)
        try:
            self._configure()
        except InputError:
            raise
        except (RuntimeError, ValueError, IndexError) as error:
            raise InputError(f"{self.profile.name} refused its settings: {error}") from None

    def _configure(self) -> None:
        device, driver, profile = self._device, self.driver, self.profile
        if self.n_rx > 1 and device.getNumChannels(api.RX) == 1 and self._n_rx_was_assumed():
            self.n_rx = 1
            self._warn("This radio has one RX channel, so one is used.")
        rx, tx = choose_channels(driver, self.n_rx, self.n_tx)
        for direction, channels in ((api.RX, rx), (api.TX, tx)):
            if channels:
                self.sides[direction] = Side(driver, direction, channels)
        sides = self.sides.values()
        apply_settings(driver, sides, self._warn)
        master_clock_hz = device.getMasterClockRate()
        # Both streams exist before either starts, as the LimeSDR needs.
        for direction, side in self.sides.items():
            opened = open_stream(driver, direction, side.channels, self._warn)
            self._streams[direction], self.stream_arguments[direction] = opened
        if device.getMasterClockRate() != master_clock_hz:
            follow_master_clock(sides)
        for side in sides:
            side.confirm_carrier()
        self._read_back()
        self._identity = replace(self._identity, clock_source=device.getClockSource() or None)
        self.sample_rate_hz = read_sample_rate(sides, profile.sample_rate_hz, self._warn)
        # SoapyRemote only logs lost packets, so timestamps are the one sign of them.
        unseen_packet_loss = profile.is_remote and not driver.habits.timestamps
        if rx and (unseen_packet_loss or not driver.reports_loss(len(rx))):
            self._warn(
                "This driver can lose samples without saying so: such a loss is not counted, and "
                "shows only as damaged or missed frames."
            )
        if clocks.senses_reference(device):
            threading.Thread(target=self._watch_locks, name="lock watcher", daemon=True).start()

    def _read_back(self) -> None:
        self._check_locks(clocks.LO_WAIT_S)
        for side in self.sides.values():
            self._warn(*side.differences())

    def _check_locks(self, patience_s: float) -> None:
        self.unlocked = tuple(clocks.lock_faults(self._device, self.sides.values(), patience_s))
        self._warn(*self.unlocked)

    def _watch_locks(self) -> None:
        """A reference can be unplugged at any time, and the stream goes on as if it were not."""
        while not self._closed.wait(LOCK_CHECK_PERIOD_S):
            with suppress(RadioLostError), self._controlling():  # The streams tell of a lost radio.
                self._check_locks(0)

    def _hear_of_crash(self, reason: str) -> None:
        self._crashed = True
        if self._device is not None and self.driver.fault is None:
            advice = self.driver.lost_advice
            self.driver.fault = RadioLostError(f"{self.profile.name} is lost: {reason}. {advice}")

    def _hear_driver(self, text: str) -> None:
        if self._device is not None and any(words in text for words in self.driver.chatter):
            return
        if sum(w.startswith(_DRIVER_SAYS) for w in self.warnings) < _MOST_DRIVER_WARNINGS:
            self._warn(_DRIVER_SAYS + text)

    def _warn(self, *warnings: str) -> None:
        """Add those that are new, from any thread."""
        with self._reporting:
            self.warnings = tuple(dict.fromkeys(self.warnings + warnings))
            self._update_info(warnings=self.warnings)

    def _n_rx_was_assumed(self) -> bool:
        return self.n_rx == self.profile.n_rx and "n_rx" not in self.profile.model_fields_set

    @property
    def _first_side(self) -> Side:
        return next(iter(self.sides.values()))

    def _side(self, direction: int) -> Side:
        if direction not in self.sides:
            raise ValueError(f"the radio was opened without {api.LABELS[direction]} channels")
        return self.sides[direction]

    def _update_info(self, **changes: Any) -> None:
        with self._reporting:
            if self._source is not None:
                self._source.info = replace(self._source.info, **changes)

    def _control_safely(self, step: Callable[[], _Answer]) -> _Answer:
        """On another thread, so that the caller outlives a crash in the driver."""

        def controlled() -> _Answer:
            with self._controlling():
                return step()

        try:
            return Errand(controlled).outcome.result()
        except RuntimeError as error:
            raise self._lost(error) from None

    @contextmanager
    def _controlling(self) -> Iterator[None]:
        with self._control:
            if self._closed.is_set():
                raise RadioLostError(f"{self.profile.name} is closed.")
            if self._device is not None and self.driver.fault:
                raise self.driver.fault
            try:
                yield
            except RuntimeError as error:
                raise self._lost(error) from None

    def _lost(self, error: RuntimeError) -> RadioLostError:
        return RadioLostError(f"{self.profile.name} does not respond: {error}")

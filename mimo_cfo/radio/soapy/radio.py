"""One open SoapySDR radio, set up from a profile (docs/radios.md)."""

import threading
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from mimo_cfo.common.errors import InputError, RadioLostError
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.radio.conditions import Conditions
from mimo_cfo.radio.soapy import api, clocks, crashes, messages, transmitters
from mimo_cfo.radio.soapy.calls import Closer, Errand
from mimo_cfo.radio.soapy.control import Control
from mimo_cfo.radio.soapy.drivers import driver_class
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
from mimo_cfo.radio.soapy.tx_switch import TxSwitch
from mimo_cfo.radio.source import SourceInfo

LOCK_CHECK_PERIOD_S = 1.0
_DRIVER_SAYS, _MOST_DRIVER_WARNINGS = "The driver says: ", 8
_LO_ON_CARRIER = 5e-6
"""Of the sample rate. An LO further off its carrier makes its image turn within a frame."""
_Answer = TypeVar("_Answer")
_device_addresses: dict["Radio", int] = {}
"""Of each open radio. SoapySDR hands out the same device to all who name one radio."""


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
        self.sides: dict[int, Side] = {}
        self.stream_arguments: dict[int, dict[str, str]] = {}
        self._control = Control(profile.name, driver_class(profile.driver).crash_advice)
        self._reporting = threading.RLock()
        self._streams: dict[int, Any] = {}
        self._source: RadioSource | None = None
        self._tx: TxSwitch | None = None
        self._close = Closer(self._release, api.RADIO_CLOSE_S)
        check_is_radio(profile)
        load_drivers()
        messages.listeners.append(self._hear_driver)
        crashes.watch(self._control.hear_of_crash)
        try:
            self._control.run(self._open)
            if n_tx:
                transmitters.add(self)
                self.set_tx_gain(profile.tx.gain_db)
                self._control.run(lambda: self._warn(*self.sides[api.TX].differences()))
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
    def silent(self) -> bool:
        """Whether the last `silence` or `close` made sure that the radio sends nothing."""
        return self._tx is None or self._tx.silent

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
        return self._control.run(self._open_source)

    def sink(self) -> RadioSink:
        """The TX stream; a new burst if the last sink was closed, as it is by `silence`."""
        return self._switch.sink()

    def set_tuning(self, tuning: Tuning) -> Tuning:
        """Retune both directions from any thread, and return the tuning. The source marks a gap.

        A carrier that the radio does not take raises `InputError`, and leaves the old one in use.
        """
        return self._control.run(lambda: self._retune(tuning))

    def set_tx_shift(self, shift_hz: float) -> None:
        """Tune the TX's LO this far above the RX's, from any thread, and keep it so at a retune.

        A radio that cannot raises `InputError`, and is left with no shift.
        """
        self._control.run(lambda: self._shift_tx(shift_hz))

    def set_rx_gain(self, gain_db: float) -> float:
        """Set every RX channel's gain from any thread, and return the gain in use."""
        in_use_db = self._control.run(lambda: self._side(api.RX).set_gain(gain_db))
        self._update_info(conditions=self.conditions)
        return in_use_db

    def set_tx_gain(self, gain_db: float | None) -> float:
        """Set every TX channel's gain from any thread, and return it. None is the lowest."""
        return self._switch.set_gain(gain_db)

    def check_tx_gain(self, gain_db: float | None) -> float:
        """Return the gain that `set_tx_gain` would ask for, or refuse it as that would."""
        return self._switch.check_gain(gain_db)

    def ask(self, question: Callable[[Any], _Answer]) -> _Answer:
        """Call `question` with the SoapySDR device, from any thread. It must change nothing."""
        return self._control.run(lambda: question(self._device))

    def silence(self) -> bool:
        """Stop the TX stream and set the lowest TX gain, within 2 s and from any thread.

        RX runs on. Returns whether the radio is surely silent. To send again, set the gain and
        take a new `sink`.
        """
        if self._control.closed.is_set():
            self._close()
        elif self._tx:
            return self._tx.silence()
        return self.silent

    def close(self) -> None:
        """Silence the transmitter and release the radio. Safe twice, and from any thread."""
        was_open = _device_addresses.pop(self, None) is not None
        self._control.closed.set()
        self._close()
        if self._tx and was_open:  # The closing may not have come so far in time.
            self._tx.judge_silence()
        transmitters.restore_signals()

    def _open_source(self) -> RadioSource:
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

    def _new_sink(self) -> RadioSink:
        return RadioSink(
            self.driver,
            self._streams[api.TX],
            n_channels=self.n_tx,
            n_stream_channels=len(self.sides[api.TX].channels),
            sample_rate_hz=self.sample_rate_hz,
            stays_active=self.driver.stops_together and self.n_rx > 0,
        )

    def _retune(self, tuning: Tuning) -> Tuning:
        before = self._first_side.tuning
        for side in self.sides.values():
            side.check_frequency(tuning)
        with (
            self._source.retuning() if self._source else nullcontext(),
            self._tx.muted() if self._tx and not self.driver.mutes_itself() else nullcontext(),
        ):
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

    def _shift_tx(self, shift_hz: float) -> None:
        tx = self._side(api.TX)
        try:
            tx.shift_hz = shift_hz
            self._retune(tx.tuning)
            most_hz = _LO_ON_CARRIER * self.sample_rate_hz
            if shift_hz and any(side.mixer_hz() > most_hz for side in self.sides.values()):
                raise InputError("it tunes in part with a digital mixer, which moves no LO.")
        except (InputError, RuntimeError) as error:
            tx.shift_hz = 0.0
            self._retune(tx.tuning)
            raise InputError(f"This radio cannot use `tx_shift_hz`: {error}") from None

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
            Errand(self.silence)
            raise self.driver.fault from None

    def _release(self) -> None:
        """Each step is an errand of its own, so that a crash in one leaves out no other."""
        control = self._control
        if self._tx:
            self._tx.silence()
            transmitters.remove(self)
            self._tx.await_idle()
        control.await_idle()
        if control.driver:
            steps: list[Callable[[], None]] = [self._source.stop] if self._source else []
            steps += [partial(self._device.closeStream, s) for s in self._streams.values()]
            steps.append(partial(close_device, self._device))
            for step in steps:
                control.await_errands(Errand(step))
        messages.listeners.remove(self._hear_driver)
        crashes.unwatch(control.hear_of_crash)

    def _open(self) -> None:
        name = self.profile.name
        self.driver, serial = open_driver(self.profile, self.n_rx, self.n_tx)
        self._device, self._control.driver = self.driver.device, self.driver
        if (address := int(self._device.this)) in _device_addresses.values():
            raise InputError(
                f"This program already has the radio {self.profile.device_string} open. Close it "
                "first. For a second radio, give each one's serial number in `device`."
            )
        if not self._control.closed.is_set():
            _device_addresses[self] = address
        try:
            self._configure()
            clock_source = self._device.getClockSource() or None
        except InputError:
            raise
        except (RuntimeError, ValueError, IndexError) as error:
            raise InputError(f"{name} refused its settings: {error}") from None
        self._identity = Conditions(
            driver=self.profile.driver, serial=serial, clock_source=clock_source
        )
        if self.n_tx:
            name += f" (serial {serial})" if serial else ""
            identity = serial or self.profile.device_string
            self._tx = TxSwitch(name, identity, self.sides[api.TX], self._control, self._new_sink)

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
        self.sample_rate_hz = read_sample_rate(sides, profile, self._warn)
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
        while not self._control.closed.wait(LOCK_CHECK_PERIOD_S):
            with suppress(RadioLostError):  # The streams tell of a lost radio.
                self._control.run(lambda: self._check_locks(0))

    def _hear_driver(self, text: str) -> None:
        if self._control.driver and any(words in text for words in self.driver.chatter):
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

    @property
    def _switch(self) -> TxSwitch:
        if self._tx is None:
            raise ValueError("the radio was opened without TX channels")
        return self._tx

    def _side(self, direction: int) -> Side:
        if direction not in self.sides:
            raise ValueError(f"the radio was opened without {api.LABELS[direction]} channels")
        return self.sides[direction]

    def _update_info(self, **changes: Any) -> None:
        with self._reporting:
            if self._source is not None:
                self._source.info = replace(self._source.info, **changes)

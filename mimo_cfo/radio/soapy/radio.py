"""One open SoapySDR radio, set up from a profile (docs/radios.md)."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from typing import Any

from mimo_cfo.errors import InputError, RadioLostError
from mimo_cfo.hw_profiles.profile import MAX_CORRECTION_PPM, Profile
from mimo_cfo.radio.soapy import api
from mimo_cfo.radio.soapy.carrier import Carrier
from mimo_cfo.radio.soapy.closing import Closer
from mimo_cfo.radio.soapy.opening import choose_channels, open_device, set_clocks
from mimo_cfo.radio.soapy.side import Side
from mimo_cfo.radio.soapy.sink import RadioSink
from mimo_cfo.radio.soapy.source import RadioSource
from mimo_cfo.radio.source import SourceInfo
from mimo_cfo.units import format_si

_SAME_RATE = 1e-7
"""Relative difference below which two sample rates count as one."""
_REMOTE_TX_QUEUE_S = 0.1
_CS16_BYTES = 4


class Radio:
    """Opens, checks and configures a radio. Nothing is sent until its sink is written to.

    Attributes hold the values read back. Open, stream and close in one process.
    """

    def __init__(self, profile: Profile, *, n_rx: int, n_tx: int) -> None:
        if min(n_rx, n_tx) < 0 or n_rx + n_tx == 0:
            raise ValueError("a radio needs at least one RX or TX channel")
        self.profile, self.n_rx, self.n_tx = profile, n_rx, n_tx
        self.warnings: tuple[str, ...] = ()
        self._asked = Carrier(profile.frequency_hz, profile.correction_ppm)
        self._control = threading.RLock()
        self._sides: dict[int, Side] = {}
        self._streams: dict[int, Any] = {}
        self._source: RadioSource | None = None
        self._sink: RadioSink | None = None
        self._closed = False
        self._close = Closer(self._release, api.RADIO_CLOSE_S)
        self._device = open_device(profile)
        try:
            self._configure()
        except BaseException as error:
            self.close()
            if isinstance(error, RuntimeError | ValueError) and not isinstance(error, InputError):
                raise InputError(f"{profile.name} refused its settings: {error}") from None
            raise

    def __enter__(self) -> "Radio":
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    @property
    def frequency_hz(self) -> float:
        """The nominal carrier, without the correction."""
        return next(iter(self._sides.values())).frequency_hz

    @property
    def correction_ppm(self) -> float:
        return self._asked.correction_ppm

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
                    rx_gain_db=side.gain_db,
                    warnings=self.warnings,
                )
                habits = self.profile.habits
                if self.profile.is_remote:  # The server may fill one packet from two reads.
                    habits = habits.model_copy(update={"gap_inside_read": True})
                self._source = RadioSource(
                    self._device,
                    self._streams[api.RX],
                    len(side.channels),
                    info,
                    Carrier(side.frequency_hz, self.correction_ppm),
                    habits,
                    close_radio=None if self.n_tx else self.close,
                )
            return self._source

    def sink(self) -> RadioSink:
        """The TX stream; a new burst if the last sink was closed."""
        with self._controlling():
            side = self._side(api.TX)
            if self._sink is None or self._sink.closed:
                if self._sink is not None:
                    self._sink.stop()
                self._sink = RadioSink(
                    self._device,
                    self._streams[api.TX],
                    name=self.profile.name,
                    n_channels=self.n_tx,
                    n_stream_channels=len(side.channels),
                    sample_rate_hz=self.sample_rate_hz,
                    timed_start=self.profile.habits.timed_start,
                )
            return self._sink

    def set_frequency(self, frequency_hz: float) -> float:
        """Retune both directions from any thread. The source marks a gap."""
        with self._controlling():
            self._retune(Carrier(frequency_hz, self.correction_ppm))
            return self.frequency_hz

    def set_correction(self, correction_ppm: float) -> float:
        """Replace the profile's `correction_ppm`, which is a retune like `set_frequency`."""
        if not abs(correction_ppm) <= MAX_CORRECTION_PPM:
            raise InputError(
                f"The frequency correction must be within {MAX_CORRECTION_PPM:g} ppm of zero, "
                f"not {correction_ppm:g} ppm."
            )
        with self._controlling():
            self._retune(Carrier(self._asked.frequency_hz, float(correction_ppm)))
            return self.correction_ppm

    def set_rx_gain(self, gain_db: float) -> float:
        """Set every RX channel's gain from any thread, and return the gain in use."""
        with self._controlling():
            self._update_info(rx_gain_db=self._side(api.RX).set_gain(gain_db))
            return self.rx_gain_db

    def set_tx_gain(self, gain_db: float) -> float:
        """Set every TX channel's gain from any thread, and return the gain in use."""
        with self._controlling():
            return self._side(api.TX).set_gain(gain_db)

    def close(self) -> None:
        """Silence the transmitter and release the radio. Safe twice, and from any thread."""
        self._closed = True
        self._close()

    def _retune(self, carrier: Carrier) -> None:
        for side in self._sides.values():
            side.check_frequency(carrier.frequency_hz)
        with self._source.retuning() if self._source else nullcontext():
            for side in self._sides.values():
                side.tune(carrier)
            self._asked = carrier
            self._update_info(frequency_hz=self.frequency_hz)
            if self._source is not None:
                self._source.carrier = Carrier(self.frequency_hz, self.correction_ppm)

    def _release(self) -> None:
        with self._control:
            if self._sink is not None:
                self._sink.stop()
            if api.TX in self._streams:
                with suppress(RuntimeError):  # At high gain the LO leaks even with no samples.
                    self._sides[api.TX].set_gain(self.tx_gain_range_db[0])
            if self._source is not None:
                self._source.stop()
            for stream in self._streams.values():
                with suppress(RuntimeError):
                    self._device.closeStream(stream)
            with suppress(RuntimeError):
                self._device.close()

    def _configure(self) -> None:
        device, profile = self._device, self.profile
        warnings = []
        if self.n_rx > 1 and device.getNumChannels(api.RX) == 1 and self._n_rx_was_assumed():
            self.n_rx = 1
            warnings.append("This radio has one RX channel, so one is used.")
        rx, tx = choose_channels(device, profile, self.n_rx, self.n_tx)
        warnings += set_clocks(device, profile)
        for direction, settings, channels in ((api.RX, profile.rx, rx), (api.TX, profile.tx, tx)):
            if channels:
                side = self._sides[direction] = Side(device, direction, settings, channels)
                side.configure(profile.sample_rate_hz, self._asked)
                warnings += side.warnings
        # Both streams exist before either starts, as the LimeSDR needs.
        for direction, side in self._sides.items():
            self._streams[direction] = device.setupStream(
                direction, "CF32", side.channels, self._stream_arguments(side)
            )
        self.sample_rate_hz = self._read_sample_rate()  # Only now: a B210 may have changed it.
        if not math.isclose(self.sample_rate_hz, profile.sample_rate_hz, rel_tol=_SAME_RATE):
            warnings.append(
                f"The radio runs at {format_si(self.sample_rate_hz, 'S/s', 9)}, not the "
                f"{format_si(profile.sample_rate_hz, 'S/s', 9)} asked for. The other end of the "
                "link must use the same rate."
            )
        # SoapyRemote only logs lost packets, so timestamps are the one sign of them.
        unseen_packet_loss = profile.is_remote and not profile.habits.timestamps
        if self.n_rx and (unseen_packet_loss or not profile.habits.reports_loss):
            warnings.append(
                "This driver can lose samples without saying so: such a loss is not counted, and "
                "shows only as damaged or missed frames."
            )
        self.warnings = tuple(warnings)

    def _stream_arguments(self, side: Side) -> dict[str, str]:
        """SoapyRemote can queue seconds of TX samples, which closing has no time to send."""
        if not self.profile.is_remote or side.direction == api.RX:
            return side.settings.stream_args
        n_bytes = (
            _REMOTE_TX_QUEUE_S * self.profile.sample_rate_hz * len(side.channels) * _CS16_BYTES
        )
        return {"remote:window": str(max(round(n_bytes), 1 << 16))} | side.settings.stream_args

    def _n_rx_was_assumed(self) -> bool:
        return self.n_rx == self.profile.n_rx and "n_rx" not in self.profile.model_fields_set

    def _read_sample_rate(self) -> float:
        rates_hz = [rate for side in self._sides.values() for rate in side.sample_rates_hz()]
        if min(rates_hz) <= 0 or max(rates_hz) > min(rates_hz) * (1 + _SAME_RATE):
            listed = " and ".join(format_si(rate, "S/s", 9) for rate in sorted(set(rates_hz)))
            raise InputError(
                f"Asked for {format_si(self.profile.sample_rate_hz, 'S/s', 9)}, the radio's "
                f"channels run at {listed}. Choose another --sample-rate."
            )
        return rates_hz[0]

    def _side(self, direction: int) -> Side:
        if direction not in self._sides:
            raise ValueError(f"the radio was opened without {'RX' if direction else 'TX'} channels")
        return self._sides[direction]

    def _update_info(self, **changes: Any) -> None:
        if self._source is not None:
            self._source.info = replace(self._source.info, **changes)

    @contextmanager
    def _controlling(self) -> Iterator[None]:
        with self._control:
            if self._closed:
                raise RadioLostError(f"{self.profile.name} is closed.")
            try:
                yield
            except RuntimeError as error:
                raise RadioLostError(f"{self.profile.name} does not respond: {error}") from None

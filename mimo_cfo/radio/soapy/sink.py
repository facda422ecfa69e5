"""A radio's TX stream as a `Sink`: one long burst that always ends in zeros."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from mimo_cfo.common.errors import RadioLostError
from mimo_cfo.radio.soapy import api
from mimo_cfo.radio.soapy.api import Code
from mimo_cfo.radio.soapy.backlog import Backlog
from mimo_cfo.radio.soapy.calls import CallTimer, Closer, DriverLock, spare_main_thread
from mimo_cfo.radio.soapy.drivers.base import Driver

_STATUS_PERIOD_S = 0.05
_MAX_STATUS_READS = 1000
"""UHD queues this many reports, and makes one for every packet that is late."""
_MAX_LATE_BURSTS = 8
_FLUSH_S = 0.6
"""The longest that closing spends on the zeros and on waiting for the queue to empty."""
_LINGER_S = 0.1
"""Waited on top of a drained queue, since a driver's own thread can be late without a sign."""
_MIN_ZEROS = 1024
"""Enough to clear the interpolation filters, so that the DAC does not hold a stale value."""
_WRITES_PER_QUEUE = 4
"""A LimeSDR fills one channel's queue after the other, so a longer write starves the second."""
_BREAKS = (Code.UNDERFLOW, Code.CORRUPTION)
"""In a TX status: the radio ran out of samples, or some were lost on the way to it."""


class RadioSink:
    """Made by `Radio.sink`. Nothing is sent before the first `write`. Any thread may close it."""

    def __init__(
        self,
        driver: Driver,
        stream: Any,
        *,
        n_channels: int,
        n_stream_channels: int,
        sample_rate_hz: float,
        stays_active: bool,
    ) -> None:
        """With `stays_active` only the burst ends, because deactivating would stop RX too."""
        self.underflows = 0
        """How often the radio said that it ran out of samples, lost some or got them late."""
        self.reports_underflows = driver.tx_status
        """If False, `underflows` says nothing."""
        self.stalls = 0
        """How often, at least, the computer was so late that the queue must have run empty."""
        self.closed = False
        self.stopped = True
        """False from the first write until the driver has confirmed the end of the stream."""
        self._driver, self._device, self._stream = driver, driver.device, stream
        self._name, self._stays_active = driver.profile.name, stays_active
        self._n_channels, self._n_stream_channels = n_channels, n_stream_channels
        known_samples = driver.whole_buffer_samples or driver.tx_buffer_samples
        self._buffer = known_samples or max(1, int(self._device.getStreamMTU(stream)))
        timed = driver.habits.timed_start and n_stream_channels > 1
        self._leads_s = list(api.START_LEADS_S) if timed and self._device.hasHardwareTime() else []
        self._zeros = np.zeros(self._buffer + _MIN_ZEROS, np.complex64)
        queue_samples = driver.profile.tx.buffer_s * sample_rate_hz
        self._longest_write = max(_MIN_ZEROS, round(queue_samples / _WRITES_PER_QUEUE))
        self._backlog = Backlog(sample_rate_hz, driver.tx_delay_samples)
        self._in_driver = DriverLock()
        self._close = Closer(self.stop, api.STREAM_CLOSE_S)
        self._deadline_s: float | None = None
        self._active = self._in_burst = self._timed_burst = False
        self._next_status_s = 0.0
        self._call = CallTimer()
        self._n_late_bursts = 0
        # Counts of samples: all that the driver took, the zeros at their end, the caller's own in
        # this burst, and the caller's own that have left in the bursts that are over.
        self._n_written = self._n_padding = self._n_in_burst = self._n_aired = 0

    @property
    def samples_aired(self) -> int:
        """How many of the samples written have had time to leave the antenna."""
        held_back = self._n_written % self._buffer if self._in_burst else 0
        waiting = max(0, self._backlog.samples + held_back - self._n_padding)
        return self._n_aired + max(0, self._n_in_burst - waiting)

    @property
    def fault(self) -> RadioLostError | None:
        """Why sending has failed, if a write has hung or crashed, and so cannot raise it."""
        if self._driver.fault or not self._call.hangs():
            return self._driver.fault
        return RadioLostError(
            f"{self._name} has taken no samples for {api.QUIET_LIMIT_S:g} s (its driver does not "
            "return from a write). Check its cable and power."
        )

    def write(self, samples: np.ndarray) -> None:
        """Send all of `(channel, sample)`, with I and Q below 1: some drivers wrap, not clip.

        Once the sink is closed or interrupted, samples are discarded.
        """
        if samples.ndim != 2 or samples.shape[0] != self._n_channels:
            raise ValueError(f"expected {self._n_channels} channels, got shape {samples.shape}")
        # The binding passes bare addresses and checks neither type, stride nor length.
        rows = [np.ascontiguousarray(row, np.complex64) for row in samples]
        if samples.size:
            self._use_driver(lambda: self._write(rows))

    def drain(self) -> None:
        """End the burst and wait until it has left, however long that takes, or `interrupt`."""
        self._use_driver(self._drain)

    def interrupt(self) -> None:
        """Make a `write` or `drain` in another thread return."""
        self.closed = True

    def stop(self) -> None:
        """Give the queue a short time to leave, and deactivate the stream."""
        self.closed = True
        with self._in_driver:
            if self._active:
                self._active = False
                self._deadline_s = time.monotonic() + _FLUSH_S
                with suppress(RuntimeError, RadioLostError):
                    if not self._driver.fault:
                        self._finish_burst()
                self._n_aired, self._n_in_burst = self.samples_aired, 0
            if not self.stopped:  # Also after a start, or an earlier stop, that failed.
                self.stopped = (self._stays_active and not self._in_burst) or self.deactivate()

    def deactivate(self) -> bool:
        """Stop the stream at once, even under a write that hangs. Return whether that worked."""
        with suppress(RuntimeError):
            return self._device.deactivateStream(self._stream) in (0, Code.NOT_SUPPORTED)
        return False

    def close(self) -> None:
        self.closed = True
        self._close()

    def _use_driver(self, step: Callable[[], None]) -> None:
        def locked_step() -> None:
            with self._in_driver:
                if self._driver.fault:
                    raise self._driver.fault
                if not self.closed:
                    step()

        try:
            spare_main_thread(locked_step)
        except RuntimeError as error:
            raise self._driver.fault or self._lost(str(error)) from None

    def _lost(self, reason: str) -> RadioLostError:
        return RadioLostError(
            f"{self._name} stopped transmitting ({reason}). Check its cable and power."
        )

    def _write(self, rows: list[np.ndarray]) -> None:
        self._activate()
        self.stalls += self._in_burst and not self._backlog.samples
        for count in self._send(rows):
            self._n_in_burst += count
            self._n_padding = 0
        if time.monotonic() >= self._next_status_s:
            self._attend_to_status()

    def _drain(self) -> None:
        if self._in_burst:
            self._finish_burst()
            time.sleep(0 if self.closed else _LINGER_S)

    def _may_go_on(self) -> bool:
        """An interruption ends all waiting, and closing then allows a little more."""
        if self._deadline_s is None:
            return not self.closed
        return time.monotonic() < self._deadline_s

    def _activate(self) -> None:
        if not self._active:
            self.stopped = False
            if code := self._device.activateStream(self._stream):
                raise RadioLostError(f"{self._name} would not transmit: {api.describe(code)}.")
            self._active = True

    def _send(self, rows: list[np.ndarray], flags: int = 0) -> Iterator[int]:
        """Write until all is taken or we must stop. Yields each count that the driver takes."""
        n_samples, sent = rows[0].size, 0
        if n_idle := self._n_stream_channels - len(rows):
            if self._zeros.size < n_samples:
                self._zeros = np.zeros(n_samples, np.complex64)
            rows = rows + [self._zeros] * n_idle
        progress_s = time.monotonic()
        while sent < n_samples and self._may_go_on():
            code = self._write_some([row[sent:] for row in rows], n_samples - sent, flags)
            if code > 0:
                sent += code
                progress_s = time.monotonic()
                yield code
                continue
            self.underflows += code == Code.UNDERFLOW
            if code in (Code.STREAM_ERROR, Code.CORRUPTION):  # Some of it may have been taken.
                raise self._lost(api.describe(code))
            if time.monotonic() - progress_s > api.QUIET_LIMIT_S:
                raise RadioLostError(
                    f"{self._name} has taken no samples for {api.QUIET_LIMIT_S:g} s "
                    f"({api.describe(code or Code.TIMEOUT)}). Check its cable and power."
                )
            time.sleep(0.001)

    def _write_some(self, rows: list[np.ndarray], n_samples: int, flags: int) -> int:
        """One driver call. A burst carries its start time until samples are first accepted."""
        most = self._longest_write
        if self._driver.aligned_writes:
            most = min(most, self._buffer - self._n_written % self._buffer)
        if n_samples > most:
            n_samples, flags = most, flags & ~api.END_BURST
        time_ns, lead_s = 0, 0.0
        if self._leads_s and not self._in_burst:
            flags, lead_s = flags | api.HAS_TIME, self._leads_s[0]
            time_ns = self._device.getHardwareTime() + round(lead_s * 1e9)
        with self._call:
            result = self._device.writeStream(
                self._stream, rows, n_samples, flags, time_ns, api.CALL_TIMEOUT_US
            )
        code = self._driver.write_result(result.ret, n_samples)
        if code > 0:
            if not self._in_burst:
                self._in_burst, self._timed_burst = True, lead_s > 0
            self._n_written += code
            self._backlog.add(code, lead_s)
        elif lead_s and code in (Code.NOT_SUPPORTED, Code.TIME_ERROR):
            del self._leads_s[0]
        return code

    def _finish_burst(self) -> None:
        """Deactivating drops what is queued, so wait. Not every driver confirms a burst's end."""
        if self._in_burst:
            self._pad()
        while not self._in_burst and self._backlog.samples and self._may_go_on():
            self._read_status()
            time.sleep(0.002)

    def _pad(self) -> None:
        """End the burst with zeros up to a whole buffer: some drivers hold back a partial one."""
        n_zeros = _MIN_ZEROS + -(self._n_written + _MIN_ZEROS) % self._buffer
        n_last = min(n_zeros, self._buffer)
        end = self._n_written + n_zeros
        for n_samples, flags in ((n_zeros - n_last, 0), (n_last, api.END_BURST)):
            for count in self._send([self._zeros[:n_samples]] * self._n_stream_channels, flags):
                self._n_padding += count
        self._in_burst = self._n_written < end

    def _attend_to_status(self) -> None:
        if self._n_written < self._driver.whole_buffer_samples:
            return
        first = not self._next_status_s
        self._next_status_s = time.monotonic() + _STATUS_PERIOD_S
        errors = self._read_status()
        if first and self._driver.whole_buffer_samples:
            return  # Its library has been idling on zeros while the first buffer was filled.
        # Each channel reports a break for itself.
        breaks = Counter(channels for code, channels in errors if code in _BREAKS)
        n_breaks = max(breaks.values(), default=0)
        late = any(code == Code.TIME_ERROR for code, _ in errors)
        self.underflows += n_breaks + late
        if self._timed_burst and (late or (n_breaks and self._driver.underflow_skews)):
            # The channels start together again only in a new burst.
            self._finish_burst()
            if not self._in_burst and not self._backlog.samples:
                self._n_aired, self._n_in_burst = self.samples_aired, 0
                self._read_status()
            self._aim_next_burst(late)

    def _aim_next_burst(self, late: bool) -> None:
        """Further ahead after a late one. Never untimed, since the channels would start apart."""
        self._n_late_bursts = self._n_late_bursts + 1 if late else 0
        if self._n_late_bursts == _MAX_LATE_BURSTS:
            raise RadioLostError(
                f"{self._name} missed the start time of {_MAX_LATE_BURSTS} bursts in a row. "
                "Check its link to this computer and its time source."
            )
        if late and len(self._leads_s) > 1:
            del self._leads_s[0]

    def _read_status(self) -> list[tuple[int, int]]:
        """Take in every report that waits. Returns each error's code and mask of channels."""
        errors = []
        for _ in range(_MAX_STATUS_READS if self.reports_underflows else 0):
            with self._call:
                status = self._device.readStreamStatus(self._stream, timeoutUs=0)
            if status.ret in (Code.NOT_SUPPORTED, Code.TIMEOUT):
                self.reports_underflows = status.ret == Code.TIMEOUT
                break
            if status.ret == Code.TIME_ERROR and self._timed_burst:
                self._n_in_burst = 0  # A late burst is dropped, in part or whole.
            if status.ret:
                errors.append((status.ret, status.chanMask))
            elif status.flags & api.END_BURST and not self._in_burst:
                self._backlog.clear()
        return errors

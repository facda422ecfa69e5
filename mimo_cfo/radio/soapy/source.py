"""A radio's RX stream as a `Source`: starting it, riding out its faults, noticing its loss."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import numpy as np

from mimo_cfo.common.errors import RadioLostError
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.radio.soapy import api
from mimo_cfo.radio.soapy.api import Code
from mimo_cfo.radio.soapy.block_memory import BlockMemory
from mimo_cfo.radio.soapy.calls import CallTimer, Closer, DriverLock, spare_main_thread
from mimo_cfo.radio.soapy.drivers.base import Driver
from mimo_cfo.radio.soapy.gather import Gathered, Gatherer
from mimo_cfo.radio.soapy.timeline import Timeline
from mimo_cfo.radio.source import BLOCK_SAMPLES, Block, Source, SourceInfo

MAX_BLOCK_S = 0.02
STALE_AFTER_RETUNE_S = 0.15
"""Samples of the old frequency that may still wait in the driver, besides its newest buffer."""
_PATIENCE_S = 0.15
"""`read` starts no new driver call after this long."""
_STATUS_PERIOD_S = 0.1
_MAX_BUFFERED_S = 10.0
"""A timestamp further than this ahead of the host's clock was set, and tells of no lost samples."""
_MAX_UNPROVEN_JUMPS = 8
_FRAGMENT_SAMPLES, _MAX_FRAGMENTS = 1024, 100
"""A slow computer gets whole buffers between overflows. So many shorter runs in a row are a bug."""
_LOSS_CODES = (Code.OVERFLOW, Code.CORRUPTION, Code.TIME_ERROR)
_Answer = TypeVar("_Answer")


class RadioSource(Source):
    """Made by `Radio.source`. Any thread may close it."""

    def __init__(
        self,
        driver: Driver,
        stream: Any,
        n_stream_channels: int,
        info: SourceInfo,
        tuning: Tuning,
        *,
        warn: Callable[[str], None],
        close_radio: Callable[[], None] | None,
    ) -> None:
        """`close_radio` is given when the radio has no other use than this stream."""
        self.info = info
        self.tuning = tuning
        self.closed = False
        device, habits = driver.device, driver.habits
        self._driver, self._device, self._stream, self._warn = driver, device, stream, warn
        self._close = close_radio or Closer(self.stop, api.STREAM_CLOSE_S)
        rate_hz = info.sample_rate_hz
        self._gatherer = Gatherer(
            device,
            stream,
            n_stream_channels,
            rate_hz * habits.timestamps,
            borrow=driver.lends_buffers(stream),
        )
        self._memory = BlockMemory(n_stream_channels, rate_hz)
        self._settle_samples = round(habits.settle_s * rate_hz)
        self._timeline = Timeline(self._settle_samples, tuning)
        # SoapyRemote's server may fill one packet from two reads.
        self._gap_inside_read = habits.gap_inside_read or driver.profile.is_remote
        self.mtu = int(device.getStreamMTU(stream))
        whole = driver.whole_buffer_samples
        self._max_samples = whole or max(1, round(MAX_BLOCK_S * rate_hz))
        self._usual_samples = self._n_samples = whole or min(BLOCK_SAMPLES, self._max_samples)
        self._timed = habits.timed_start and n_stream_channels > 1
        self._n_stream_channels, self._n_late_starts = n_stream_channels, 0
        self._late_reports: list[int] = []
        self._in_driver, self._call = DriverLock(), CallTimer()
        self._active = self._awaiting_timed_start = self._has_streamed = False
        self._retunes_begun = self._retunes_done = self._retunes_seen = 0
        self._unproven_jumps = self._n_fragments = self._n_since_overflow = 0
        self._quiet_since_s: float | None = None
        self._last_samples_s = self._next_status_s = time.monotonic()

    @property
    def timestamps_proven(self) -> bool:
        """Whether the driver's timestamps have been seen to count its samples."""
        return self._gatherer.timestamps_proven

    @property
    def fault(self) -> RadioLostError | None:
        """Why the radio is lost, if a read has hung or crashed, and so cannot raise it."""
        if self._driver.fault or not self._call.hangs():
            return self._driver.fault
        return self._lost_to_quiet("its driver does not return from a read")

    def start(self) -> None:
        self._call_safely(self._start)

    def read(self) -> Block | None:
        return self._call_safely(self._read)

    def _call_safely(self, step: Callable[[], _Answer]) -> _Answer:
        try:
            return spare_main_thread(step)
        except RuntimeError as error:
            raise self._driver.fault or error from None

    def _start(self) -> None:
        with self._in_driver:
            if not self._active and not self.closed:
                self._activate()

    def _read(self) -> Block | None:
        if not self._active:
            self._start()
        timeline = self._timeline
        deadline_s = time.monotonic() + _PATIENCE_S
        while not self.closed:
            if timeline.ready:
                return timeline.ready.popleft()
            if self._driver.fault:
                raise self._driver.fault
            if time.monotonic() > deadline_s:
                nothing = np.empty((self.info.n_channels, 0), np.complex64)
                return Block(nothing, max(timeline.position, 0), False, timeline.tuning)
            with self._in_driver:
                if not self.closed:
                    self._read_once()
        return None

    def stop(self) -> None:
        """Deactivate the stream, however long the driver takes."""
        self.closed = True
        with self._in_driver:
            self._deactivate()

    def close(self) -> None:
        self.closed = True
        self._close()

    @contextmanager
    def retuning(self) -> Iterator[None]:
        """Discard all that is read while the caller retunes and updates `tuning`."""
        self._retunes_begun += 1
        try:
            yield
        finally:
            self._retunes_done += 1

    def _activate(self) -> None:
        """Start at a hardware time if two channels need it, and at once where that is refused."""
        device = self._device
        self._awaiting_timed_start = False
        with suppress(RuntimeError):
            if self._timed and device.hasHardwareTime():
                lead_s = api.START_LEADS_S[self._n_late_starts]
                start_ns = device.getHardwareTime() + round(lead_s * 1e9)
                code = device.activateStream(self._stream, api.HAS_TIME, start_ns)
                self._awaiting_timed_start = code == 0
        if not self._awaiting_timed_start:
            self._timed = False
            try:
                code = device.activateStream(self._stream)
            except RuntimeError as error:
                raise RadioLostError(f"{self.info.name} would not start: {error}") from None
            if code:
                raise RadioLostError(f"{self.info.name} would not start: {api.describe(code)}.")
        self._active = True

    def _deactivate(self) -> None:
        if self._active:
            self._active = False
            with suppress(RuntimeError):  # An unplugged radio has stopped already.
                self._device.deactivateStream(self._stream)

    def _read_once(self) -> None:
        began_s = time.monotonic()
        block = self._memory.take(self._n_samples)
        with self._call:
            got = self._gatherer.read(block)
        now_s = time.monotonic()
        samples, timeline = block[: self.info.n_channels], self._timeline
        if self._retunes_seen != self._retunes_begun:
            self._retunes_seen = self._retunes_done
            n_stale = round(STALE_AFTER_RETUNE_S * self.info.sample_rate_hz)
            n_stale += got.n_good + got.n_odd + self.mtu + self._settle_samples
            timeline.retune(self.tuning, n_stale)
        if self._status_tells_of_loss(now_s):
            timeline.gap(got.n_good)
        else:
            timeline.add(samples[:, : got.n_good], self._n_in_doubt(got.n_last))
        if got.n_odd:
            self._place_odd_read(samples[:, got.n_good : got.n_good + got.n_odd], got, now_s)
        if got.n_good or got.n_odd:
            self._fit_block_size(got.n_good + got.n_odd, now_s - self._last_samples_s)
            self._last_samples_s, self._quiet_since_s = now_s, None
            self._awaiting_timed_start, self._n_late_starts, self._has_streamed = False, 0, True
            self._late_reports.clear()
            self._n_since_overflow += got.n_good + got.n_odd
        else:
            self._note_quiet(got.code, began_s, now_s)
        if got.code not in (0, Code.TIMEOUT):
            self._recover(got.code)
        if self._has_missed_start(got.code):
            self._start_again()

    def _recover(self, code: int) -> None:
        if not self._awaiting_timed_start:
            self._timeline.gap()
        if code == Code.OVERFLOW:
            self._count_fragment()
        # After an overflow UHD starts two channels again by itself, 10 ms ahead. If that is late
        # too, it gives the same error as for our own late start, and then stays quiet.
        late = code == Code.STREAM_ERROR and not self._gatherer.driver_message()
        if (self._timed and late) or (self._awaiting_timed_start and code == Code.TIME_ERROR):
            self._late_reports.append(code)

    def _has_missed_start(self, code: int) -> bool:
        """Believe a report of a missed start only when no samples follow it.

        Each channel makes its own, and UHD holds the second's back until the first has samples.
        """
        most_reports = self._n_stream_channels * len(api.START_LEADS_S)
        n_reports = len(self._late_reports)
        return n_reports > most_reports or (n_reports > 0 and code == Code.TIMEOUT)

    def _start_again(self) -> None:
        code, self._late_reports = self._late_reports[0], []
        self._deactivate()
        self._n_late_starts += self._awaiting_timed_start
        if self._n_late_starts == len(api.START_LEADS_S):
            raise self._lost_to_late_starts(code)
        self._activate()

    def _lost_to_late_starts(self, code: int) -> RadioLostError:
        if self._has_streamed:
            return RadioLostError(
                f"{self.info.name} stopped streaming ({api.describe(code)}), and would not start "
                "again. Check its cable and power."
            )
        return RadioLostError(
            f"{self.info.name} missed its start time {self._n_late_starts} times. Check its link "
            "to this computer and its time source. If its driver has no running clock, set "
            "habits.timed_start to false in the profile."
        )

    def _lost_to_quiet(self, reason: str) -> RadioLostError:
        return RadioLostError(
            f"{self.info.name} has sent no samples for {api.QUIET_LIMIT_S:g} s ({reason}). "
            "Check its cable and power."
        )

    def _count_fragment(self) -> None:
        n_samples, self._n_since_overflow = self._n_since_overflow, 0
        self._n_fragments = self._n_fragments + 1 if 0 < n_samples <= _FRAGMENT_SAMPLES else 0
        if self._n_fragments == _MAX_FRAGMENTS:
            raise RadioLostError(
                f"{self.info.name} flags an overflow after every {n_samples} samples, which is a "
                f"fault in its firmware or driver at any rate. {self._driver.fragments_advice()}"
            )

    def _n_in_doubt(self, n_last_read: int) -> int:
        """At least an MTU, since a read may be only the rest of a packet."""
        return max(n_last_read, self.mtu) if self._gap_inside_read else 0

    def _place_odd_read(self, samples: np.ndarray, got: Gathered, now_s: float) -> None:
        possible = (now_s - self._last_samples_s + _MAX_BUFFERED_S) * self.info.sample_rate_hz
        self._timeline.gap(got.jump if 0 < got.jump <= possible else 0)
        if got.abrupt:
            self._timeline.gap(got.n_odd)
        else:
            self._timeline.add(samples, self._n_in_doubt(got.n_odd))
        if got.jump and not self._gatherer.timestamps_proven:
            self._unproven_jumps += 1
            if self._unproven_jumps == _MAX_UNPROVEN_JUMPS:
                self._gatherer.stamp_rate_hz = 0.0
                self._warn("The radio's timestamps do not match its sample rate and are ignored.")

    def _status_tells_of_loss(self, now_s: float) -> bool:
        """Poll the status, unless timestamps already place each loss to the sample."""
        if now_s < self._next_status_s or self._gatherer.timestamps_proven:
            return False
        try:
            code = self._device.readStreamStatus(self._stream, timeoutUs=0).ret
        except RuntimeError:
            code = Code.NOT_SUPPORTED
        self._next_status_s = np.inf if code == Code.NOT_SUPPORTED else now_s + _STATUS_PERIOD_S
        return code in _LOSS_CODES

    def _fit_block_size(self, n_read: int, took_s: float) -> None:
        """Each block costs a wait for the GIL, so take longer ones while falling behind."""
        if took_s * self.info.sample_rate_hz > 1.25 * n_read:
            self._n_samples = min(2 * self._n_samples, self._max_samples)
        else:
            self._n_samples = max(self._n_samples * 7 // 8, self._usual_samples)

    def _note_quiet(self, code: int, began_s: float, now_s: float) -> None:
        if self._quiet_since_s is None:
            self._quiet_since_s = now_s
        elif now_s - self._quiet_since_s > api.QUIET_LIMIT_S:
            raise self._lost_to_quiet(self._gatherer.driver_message() or api.describe(code))
        elif now_s - began_s < 0.001:
            time.sleep(0.005)  # Some drivers fail at once rather than wait out the timeout.

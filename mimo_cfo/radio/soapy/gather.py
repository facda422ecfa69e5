"""Join a driver's short reads into one block without taking the GIL between them.

A read can be as short as 178 samples, and a Python thread beside a busy one gets the GIL only
200 times a second. So the loop is compiled, and calls SoapySDR's C API on the binding's objects.
"""

import ctypes
import sys
from typing import Any, NamedTuple

import numpy as np

from mimo_cfo.common import system
from mimo_cfo.jit.foreign import c_function, link
from mimo_cfo.jit.kernel import kernel
from mimo_cfo.radio.soapy.api import CALL_TIMEOUT_US, END_ABRUPT, HAS_TIME, Code

ANCHORED, ANCHOR_NS, SINCE_ANCHOR, AGREEMENTS = range(4)
"""Fields of the clock array: whether there has been a timestamp, the latest one, the samples read
from it onward, and how many timestamps have agreed with that count."""
_TIMEOUT, _STREAM_ERROR = int(Code.TIMEOUT), int(Code.STREAM_ERROR)
_CS8_STEP = 1 / 127
"""As SoapyHackRF scales its samples."""

_READ = "SoapySDRDevice_readStream"
_ACQUIRE = "SoapySDRDevice_acquireReadBuffer"
_RELEASE = "SoapySDRDevice_releaseReadBuffer"
_read_stream = c_function(_READ, 7)
_acquire_buffer = c_function(_ACQUIRE, 7)
_release_buffer = c_function(_RELEASE, 3)
_memcpy = c_function("memcpy", 3)


class Gathered(NamedTuple):
    """Consecutive samples, and what ended them."""

    n_good: int
    n_last: int
    """How many of the good samples came with the last read."""
    n_odd: int
    """Samples of a further read, stored behind the good ones, that does not continue them."""
    jump: int
    """Samples between the good ones and the odd read, by its timestamp."""
    abrupt: int
    """Non-zero if the driver flagged the odd read as damaged."""
    code: int
    """The error that ended the reading, or 0."""


@kernel
def _gather(
    handles: np.ndarray, block: np.ndarray, clock: np.ndarray, samples_per_ns: float
) -> tuple[int, int, int, int, int, int]:
    """Fill `(channel, sample)` `block`. Timestamps are ignored if `samples_per_ns` is 0."""
    device, stream = handles[0], handles[1]
    flags, time_ns, pointers = handles[2:3], handles[3:4], handles[4:]
    n_good = n_last = 0
    while n_good < block.shape[1]:
        for channel in range(block.shape[0]):
            pointers[channel] = block[channel, n_good:].ctypes.data
        flags[0] = 0
        count = _read_stream(
            device,
            stream,
            pointers.ctypes.data,
            block.shape[1] - n_good,
            flags.ctypes.data,
            time_ns.ctypes.data,
            CALL_TIMEOUT_US,
        )
        if count > block.shape[1] - n_good:  # No count at all, but a driver's own code for failure.
            count = _STREAM_ERROR
        if count <= 0:
            return n_good, n_last, 0, 0, 0, count if count else _TIMEOUT
        jump = 0
        standing = clock[ANCHORED] and time_ns[0] == clock[ANCHOR_NS]
        if samples_per_ns and flags[0] & HAS_TIME and not standing:
            if clock[ANCHORED]:
                elapsed = round((time_ns[0] - clock[ANCHOR_NS]) * samples_per_ns)
                jump = elapsed - clock[SINCE_ANCHOR]
                clock[AGREEMENTS] += jump == 0
            clock[ANCHORED], clock[ANCHOR_NS], clock[SINCE_ANCHOR] = 1, time_ns[0], 0
        clock[SINCE_ANCHOR] += count
        if jump or flags[0] & END_ABRUPT:
            return n_good, n_last, count, jump, flags[0] & END_ABRUPT, 0
        n_good += count
        n_last = count
    return n_good, n_last, 0, 0, 0, 0


@kernel
def _borrow(
    handles: np.ndarray, block: np.ndarray, _clock: np.ndarray, _samples_per_ns: float
) -> tuple[int, int, int, int, int, int]:
    """Fill one channel from a whole buffer of SoapyHackRF's, and give that back before copying.

    A buffer that arrives while another is lent out lands in the wrong slot, and old samples are
    then delivered in its place with no sign. The module's own read keeps it for the whole copy.
    """
    if block.shape[1] == 0:
        return 0, 0, 0, 0, 0, 0
    device, stream = handles[0], handles[1]
    flags, time_ns, slot, address = handles[2:3], handles[3:4], handles[4:5], handles[5:6]
    values = np.empty((block.shape[1], 2), np.int8)
    count = _acquire_buffer(
        device,
        stream,
        slot.ctypes.data,
        address.ctypes.data,
        flags.ctypes.data,
        time_ns.ctypes.data,
        CALL_TIMEOUT_US,
    )
    if count <= 0:
        return 0, 0, 0, 0, 0, count if count else _TIMEOUT
    _release_buffer(device, stream, slot[0])
    count = min(count, block.shape[1])
    _memcpy(values.ctypes.data, address[0], 2 * count)
    for k in range(count):
        block[0, k] = complex(values[k, 0] * _CS8_STEP, values[k, 1] * _CS8_STEP)
    return count, count, 0, 0, 0, 0


class Gatherer:
    """Reads one RX stream and checks its timestamps against the samples counted."""

    def __init__(
        self, device: Any, stream: Any, n_channels: int, stamp_rate_hz: float, *, borrow: bool
    ) -> None:
        """`stamp_rate_hz` is the sample rate, or 0 to ignore timestamps."""
        library = ctypes.CDLL(system.library_file(str(sys.modules["_SoapySDR"].__file__), _READ))
        self._last_error = library.SoapySDRDevice_lastError
        self._last_error.restype = ctypes.c_char_p
        link(library, _READ, _ACQUIRE, _RELEASE)
        link(system.c_library, "memcpy")
        # The objects to call, and behind them room for what the calls return.
        self._handles = np.zeros(6 + n_channels, np.int64)
        self._handles[:2] = int(device.this), int(stream)
        self._clock = np.zeros(4, np.int64)
        self._kernel = _borrow if borrow else _gather
        self.stamp_rate_hz = stamp_rate_hz
        self.read(np.empty((n_channels, 0), np.complex64))  # Load the kernel before the stream.

    @property
    def timestamps_proven(self) -> bool:
        """Whether two timestamps have ever agreed with the samples between them."""
        return bool(self._clock[AGREEMENTS])

    def driver_message(self) -> str:
        """The text of an exception that the driver raised in this thread's last read."""
        return str(self._last_error().decode(errors="replace"))

    def read(self, block: np.ndarray) -> Gathered:
        """Read into a `(channel, sample)` array until it is full or something happens."""
        return Gathered(*self._kernel(self._handles, block, self._clock, self.stamp_rate_hz * 1e-9))

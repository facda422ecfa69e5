"""Join a driver's short reads into one block without taking the GIL between them.

A read can be as short as 178 samples, and a Python thread beside a busy one gets the GIL only
200 times a second. So the loop is compiled, and calls SoapySDR's C API on the binding's objects.
"""

import ctypes
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from mimo_cfo.radio.soapy.api import CALL_TIMEOUT_US, END_ABRUPT, HAS_TIME, Code

ANCHORED, ANCHOR_NS, SINCE_ANCHOR, AGREEMENTS = range(4)
"""Fields of the clock array: whether there has been a timestamp, the latest one, the samples read
from it onward, and how many timestamps have agreed with that count."""
_TIMEOUT, _STREAM_ERROR = int(Code.TIMEOUT), int(Code.STREAM_ERROR)
_CS8_STEP = 1 / 127
"""As SoapyHackRF scales its samples."""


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


@intrinsic
def _call(_context: Any, function: Any, arguments: Any) -> Any:
    """Call `int function(...)` at an address, with a tuple of pointers and 64-bit integers."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        words = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        kind = ir.FunctionType(ir.IntType(32), [word.type for word in words])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), words)

    return numba.int32(function, arguments), generate


def _gather(
    handles: np.ndarray, block: np.ndarray, clock: np.ndarray, samples_per_ns: float
) -> tuple[int, int, int, int, int, int]:
    """Fill `(channel, sample)` `block`. Timestamps are ignored if `samples_per_ns` is 0."""
    read_stream, device, stream = handles[0], handles[1], handles[2]
    flags, time_ns, pointers = handles[4:5], handles[5:6], handles[6:]
    n_good = n_last = 0
    while n_good < block.shape[1]:
        for channel in range(block.shape[0]):
            pointers[channel] = block[channel, n_good:].ctypes.data
        flags[0] = 0
        count = _call(
            read_stream,
            (
                device,
                stream,
                pointers.ctypes.data,
                block.shape[1] - n_good,
                flags.ctypes.data,
                time_ns.ctypes.data,
                np.int64(CALL_TIMEOUT_US),
            ),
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


@intrinsic
def _as_pointer(_context: Any, address: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], ir.IntType(8).as_pointer())

    return numba.types.CPointer(numba.int8)(address), generate


def _borrow(
    handles: np.ndarray, block: np.ndarray, _clock: np.ndarray, _samples_per_ns: float
) -> tuple[int, int, int, int, int, int]:
    """Fill one channel from a whole buffer of SoapyHackRF's, and give that back before copying.

    A buffer that arrives while another is lent out lands in the wrong slot, and old samples are
    then delivered in its place with no sign. The module's own read keeps it for the whole copy.
    """
    acquire, device, stream, release = handles[0], handles[1], handles[2], handles[3]
    slot, address, flags, time_ns = handles[4:5], handles[5:6], handles[6:7], handles[7:8]
    outputs = slot.ctypes.data, address.ctypes.data, flags.ctypes.data, time_ns.ctypes.data
    count = _call(acquire, (device, stream, *outputs, np.int64(CALL_TIMEOUT_US)))
    if count <= 0:
        return 0, 0, 0, 0, 0, count if count else _TIMEOUT
    _call(release, (device, stream, slot[0]))
    count = min(count, block.shape[1])
    values = numba.carray(_as_pointer(address[0]), (count, 2))
    for k in range(count):
        block[0, k] = complex(values[k, 0] * _CS8_STEP, values[k, 1] * _CS8_STEP)
    return count, count, 0, 0, 0, 0


@cache
def _compiled(kernel: Callable[..., tuple[int, ...]]) -> Callable[..., tuple[int, ...]]:
    signature = "UniTuple(i8, 6)(i8[::1], c8[:, ::1], i8[::1], f8)"
    try:
        return numba.njit(signature, nogil=True, cache=True)(kernel)
    except (RuntimeError, OSError):  # There is nowhere to write the cache.
        return numba.njit(signature, nogil=True)(kernel)


class Gatherer:
    """Reads one RX stream and checks its timestamps against the samples counted."""

    def __init__(
        self, device: Any, stream: Any, n_channels: int, stamp_rate_hz: float, *, borrow: bool
    ) -> None:
        """`stamp_rate_hz` is the sample rate, or 0 to ignore timestamps."""
        library = ctypes.CDLL(sys.modules["_SoapySDR"].__file__)
        self._last_error = library.SoapySDRDevice_lastError
        self._last_error.restype = ctypes.c_char_p

        def address(name: str) -> int:
            return ctypes.cast(library[f"SoapySDRDevice_{name}"], ctypes.c_void_p).value or 0

        # The functions and objects to call, and behind them room for what the calls return.
        self._handles = np.zeros(8 + n_channels, np.int64)
        read = address("acquireReadBuffer" if borrow else "readStream")
        self._handles[:4] = read, int(device.this), int(stream), address("releaseReadBuffer")
        self._clock = np.zeros(4, np.int64)
        self._kernel = _compiled(_borrow if borrow else _gather)
        self.n_channels = n_channels
        self.stamp_rate_hz = stamp_rate_hz

    @property
    def timestamps_proven(self) -> bool:
        """Whether two timestamps have ever agreed with the samples between them."""
        return bool(self._clock[AGREEMENTS])

    def driver_message(self) -> str:
        """The text of an exception that the driver raised in this thread's last read."""
        return str(self._last_error().decode(errors="replace"))

    def read(self, n_samples: int) -> tuple[np.ndarray, Gathered]:
        """Read into a new `(channel, n_samples)` array until it is full or something happens."""
        block = np.empty((self.n_channels, n_samples), np.complex64)
        outcome = self._kernel(self._handles, block, self._clock, self.stamp_rate_hz * 1e-9)
        return block, Gathered(*outcome)

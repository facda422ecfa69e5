"""Constants of the SoapySDR API, usable without the library, and the limits all streams share."""

from enum import IntEnum

TX, RX = 0, 1
LABELS = {TX: "TX", RX: "RX"}
END_BURST, HAS_TIME, END_ABRUPT = 2, 4, 8
CS16_BYTES = 4

CALL_TIMEOUT_US = 100_000
QUIET_LIMIT_S = 2.5
"""A radio that moves no samples for this long is lost."""
STRAY_LIMIT = 20e-6
"""A carrier or rate that reads back further off than a poor crystal is not the one asked for."""
START_LEADS_S = (0.1, 0.2, 0.4)
"""How far ahead of the hardware's clock each attempt at a timed start aims."""
STREAM_CLOSE_S, SILENCE_S, RADIO_CLOSE_S = 0.9, 1.6, 1.8
"""The longest wait for a stream to close, for a radio to fall silent, and for it to close."""


class Code(IntEnum):
    """What a stream call returns in place of a count."""

    TIMEOUT = -1
    STREAM_ERROR = -2
    CORRUPTION = -3
    OVERFLOW = -4
    NOT_SUPPORTED = -5
    TIME_ERROR = -6
    UNDERFLOW = -7


def describe(code: int) -> str:
    """A return code in words."""
    return next((c.name.lower().replace("_", " ") for c in Code if c == code), f"error {code}")

"""The window's names for settings, and messages reworded to use them in place of flags."""

import re

from mimo_cfo.errors import MimoCfoError

LABELS = {
    "profile": "Radio",
    "device": "Device arguments",
    "sample-rate": "Sample rate",
    "frequency": "Frequency",
    "correction": "Correction",
    "n-rx": "RX channels",
    "rx-gain": "RX gain",
    "tx-gain": "TX gain",
    "format": "Sample format",
    "variable": "Variable",
    "planar": "Channel after channel",
    "full-scale": "Full scale",
    "n-tx": "TX antennas",
    "combs": "Combs",
    "training": "Training",
    "bare": "Training alone",
    "modulation": "Modulation",
    "payload": "Payload",
    "payload-symbols": "Payload symbols",
    "frame-period": "Frame period",
    "fft-size": "FFT size",
    "prefix": "Prefix",
    "comb-spacing": "Comb spacing",
    "chu-root": "Chu root",
}
"""For each flag, the name of the field in Settings that does the same."""
_FLAG_OR_COMMAND = re.compile(r"`mimo-cfo [^`]*`|(?<![\w/.-])`?--([a-z][a-z-]*)")


def for_the_window(message: str) -> str:
    """`message` with each flag replaced by its field. Whole quoted commands stay as they are."""

    def field(match: re.Match[str]) -> str:
        if match[1] not in LABELS:
            return match[0]
        return f"{'`' * match[0].startswith('`')}Settings \N{RIGHTWARDS ARROW} {LABELS[match[1]]}"

    return _FLAG_OR_COMMAND.sub(field, message)


def describe(error: BaseException) -> str:
    if isinstance(error, MimoCfoError):
        return for_the_window(str(error))
    return f"Unexpected {type(error).__name__}: {error}. This is a bug in mimo-cfo."

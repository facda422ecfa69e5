"""The window's names for settings, and messages reworded to use them in place of flags."""

import re

from mimo_cfo.common.errors import MimoCfoError

LABELS = {
    "profile": "Radio",
    "device": "Device arguments",
    "sample-rate": "Sample rate",
    "frequency": "Frequency",
    "correction": "Correction",
    "n-rx": "RX channels",
    "rx-gain": "RX gain",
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
TEST_CEILING = "Highest TX gain"
_SET_ELSEWHERE = {
    "--tx-gain": f"“{TEST_CEILING}”",  # Only the cable test's messages name it.
    "--inject-cfo": "an injected CFO",
    "--sim channel=cable": "the list under the plots",
}
"""For flags whose like is not in Settings, what to say instead."""
_FLAG = re.compile(
    r"`[^`]* [^`]*`"  # A whole command, which is passed over.
    r"|(?<![\w/.-])--(?P<name>[a-z][a-z-]*)(?: (?P<value>\d[\w.]*\b|interleaved|c[fsu]\d+))?"
)


def for_the_window(message: str) -> str:
    """`message` with each flag replaced by its field. Whole quoted commands stay as they are."""
    for flag, phrase in _SET_ELSEWHERE.items():
        message = message.replace(f" {flag}", f" {phrase}")
    last = max((m.start() for m in _FLAG.finditer(message) if m["name"] in LABELS), default=None)

    def field(match: re.Match[str]) -> str:
        if match["name"] not in LABELS:
            return match[0]
        value = f" = {match['value']}" if match["value"] else ""
        return f"“{LABELS[match['name']]}”{value}{' in Settings' * (match.start() == last)}"

    return _FLAG.sub(field, message)


def describe(error: BaseException) -> str:
    if isinstance(error, MimoCfoError):
        return for_the_window(str(error))
    return f"Unexpected {type(error).__name__}: {error}. This is a bug in mimo-cfo."

"""What a file's name tells, where a known tool gave it.

A lone `12kHz` in a name may be an offset or a bandwidth, so only whole patterns give a carrier.
"""

import re
from dataclasses import dataclass
from pathlib import Path

from mimo_cfo.common.units import parse_hz
from mimo_cfo.radio.recordings.sample_formats import (
    SPLIT,
    component_type,
    format_name,
    format_needed,
    real_valued,
)

_PATTERNS = (
    # gqrx_20261220_120000_2450000000_20000000_fc.raw
    r"gqrx_\d{8}_\d{6}_(?P<carrier>\d{1,12})_(?P<rate>\d{1,12})_fc",
    # URH has _ for the point: HackRF-20261220_120000-2_45GHz-20MSps-20MHz.complex16s
    r"-(?P<carrier>\d{1,4}(?:[_.]\d{1,3})?[kmg]?)hz-(?P<rate>\d{1,4}(?:[_.]\d{1,3})?[kmg]?)sps",
    # rtl_433 gives g001_433.92M_250k.cu8
    r"(?:^|_)(?P<carrier>\d{1,5}(?:\.\d{1,6})?m)_(?P<rate>\d{3,6}(?:\.\d{1,6})?k)\.",
    # SDR++ gives baseband_2450000000Hz_12-00-00_20-12-2026.wav
    r"baseband_(?P<carrier>\d{1,12})hz",
    # HDSDR, SDRuno, SDRconnect and SDR# give names like HDSDR_20261220_120000Z_2450000kHz_RF.wav
    r"_\d{8}_\d{6}z?_(?P<carrier>\d{1,12}k?)hz",
    # A lone rate with a point, as in wifi_19.2Msps.cs8
    r"(?<![\d.,a-z])(?P<rate>\d{1,6}\.\d{1,6}[km])sps",
)
# A lone whole rate. A short number before it may belong to it, as in 30_72Msps for 30.72 MS/s.
_WHOLE_RATE = r"(?<![\d.,])(?:(?P<doubt>\d{1,3})[-_ ]|(?<![a-z]))(?P<rate>\d{1,6}[km])sps"
_REAL_SUFFIXES = (".f32", ".f64", ".s16", ".s8", ".u8", ".rf32", ".ri16")


@dataclass(frozen=True)
class NamedFacts:
    sample_rate_hz: float | None
    frequency_hz: float | None


def facts_in_name(path: Path) -> NamedFacts:
    found: dict[str, float] = {}
    for pattern in _PATTERNS:
        if match := re.search(pattern, path.name, re.IGNORECASE | re.ASCII):
            for key, text in match.groupdict().items():
                found.setdefault(key, parse_hz(text.replace("_", ".")))
    if (whole := re.search(_WHOLE_RATE, path.name, re.I | re.ASCII)) and not whole["doubt"]:
        found.setdefault("rate", parse_hz(whole["rate"]))
    return NamedFacts(found.get("rate") or None, found.get("carrier") or None)


def format_in_name(path: Path) -> str:
    """The format of a raw file, by its name alone."""
    if re.search(_PATTERNS[0], path.name, re.IGNORECASE):
        return "cf32"
    if path.suffix.lower() == ".iqw":  # Rohde & Schwarz's instruments can interleave it too.
        return "cf32" + SPLIT
    if (component := component_type(path.suffix[1:])) is not None:
        return format_name(component)
    if path.suffix.lower() in _REAL_SUFFIXES:
        raise real_valued(f"By its name, {path}")
    raise format_needed(f"{path} has no header, and its name does not tell its format.")

"""How I and Q are stored, and their conversion to complex64 with full scale 1."""

import re

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.radio.recordings.choice import SettingError

_NAME = re.compile(r"c(f(?:16|32|64)|[iu](?:8|16|32))(?:_(le|be))?")
_OTHER_NAMES = {
    **dict.fromkeys(
        ("fc32", "cfile", "complex", "complex64", "float32", "float", "single"), "cf32"
    ),
    **dict.fromkeys(("fc64", "complex128", "float64", "double"), "cf64"),
    **{f"{stem}{bits}": f"ci{bits}" for bits in (8, 16, 32) for stem in ("cs", "sc", "int")},
    **{f"uint{bits}": f"cu{bits}" for bits in (8, 16, 32)},
    "short": "ci16",
    "sc16q11": "ci16",
    # URH counts the bits of I and Q together.
    "complex16s": "ci8",
    "complex16u": "cu8",
    "complex32s": "ci16",
    "complex32u": "cu16",
}
COMMON_FORMATS = ("cf32", "cs16", "cs8", "cu8", "cf64", "cs32")
SPLIT = "_split"
"""Ends the name of a format in which all values of I come before all values of Q."""
_FORMAT_ADVICE = (
    "Give `sample_format=cf32` (GNU Radio), cs16 (UHD), cs8 (hackrf_transfer) or cu8 (rtl_sdr)."
)


def component_type(name: str) -> np.dtype | None:
    """The type of one I or Q value in the complex format `name`; None for an unknown name.

    Takes the names of SigMF (`ci16_le`), SoapySDR (`cs16`), UHD (`sc16`), NumPy (`int16`) and URH.
    """
    base, separator, order = name.strip().lower().partition("_")
    match = _NAME.fullmatch(_OTHER_NAMES.get(base, base) + separator + order)
    if not match:
        return None
    return np.dtype(f"{'>' if match[2] == 'be' else '<'}{match[1][0]}{int(match[1][1:]) // 8}")


def format_name(component: np.dtype) -> str:
    """The usual name of a complex format, such as `cs16`."""
    order = "_be" if component.str[0] == ">" else ""
    return f"c{component.kind.replace('i', 's')}{8 * component.itemsize}{order}"


def format_needed(problem: str) -> SettingError:
    return SettingError("sample_format", problem, _FORMAT_ADVICE, COMMON_FORMATS)


def type_range(component: np.dtype) -> float:
    """The stored value that `to_float32` turns into 1."""
    return 1.0 if component.kind == "f" else 2.0 ** (8 * component.itemsize - 1)


def real_valued(what: object) -> InputError:
    return InputError(
        f"{what} holds real-valued samples. A frequency offset needs complex (I and Q) samples."
    )


def polar(what: object) -> InputError:
    return InputError(
        f"{what} is polar: it holds magnitudes or phases. Export the samples as I and Q."
    )


def amplified(samples: np.ndarray, gain: np.float32) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):  # The receiver counts such samples.
        return samples if gain == 1 else samples * gain


def to_float32(values: np.ndarray) -> np.ndarray:
    """Scale I and Q values to full scale 1. Native float32 is returned as it is."""
    if values.dtype.kind == "f":
        with np.errstate(over="ignore", invalid="ignore"):  # The receiver counts such samples.
            return values.astype(np.float32, copy=False)
    half_range = type_range(values.dtype)
    scaled: np.ndarray = values.astype(np.float32 if values.itemsize <= 2 else np.float64)
    if values.dtype.kind == "u":
        scaled -= half_range - 0.5
    scaled *= 1 / half_range
    return scaled.astype(np.float32, copy=False)

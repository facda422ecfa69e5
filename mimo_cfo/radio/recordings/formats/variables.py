"""Finding the samples, rate and carrier among the variables of a MATLAB, NumPy or HDF5 file."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.limits import MAX_CHANNELS
from mimo_cfo.radio.recordings.choice import SettingError, one_rate, rate_text
from mimo_cfo.radio.recordings.formats.arrays import Array, ArrayStore, is_complex, is_real, sides
from mimo_cfo.radio.recordings.input_file import InputFile
from mimo_cfo.radio.recordings.recording import Contents
from mimo_cfo.radio.recordings.stores import StackedStore

MAX_VARIABLES = 10_000

# Names are compared in lower case, without their punctuation or a closing "hz".
_RATE_NAMES = (
    *("fs", "samplerate", "samprate", "samplingrate", "samplingfrequency", "samplefreq"),
    *("basebandsamplerate", "rxrate", "ch1clock"),
)
_PERIOD_NAMES = ("xdelta",)
_CARRIER_NAMES = (
    *("fc", "frequency", "centerfrequency", "centerfreq", "centrefrequency", "rxlo"),
    *("carrierfrequency", "rxfreq", "inputcenter", "ch1centerfrequency"),
)
# A smaller number under such a name is in other units, such as fs = 20 for 20 MS/s.
_MIN_HZ = 10_000

_PART_NAMES = {"i": "q", "re": "im", "real": "imag", "inphase": "quadrature"}
# An array shorter than the default symbol, such as a channel estimate, is passed over if the file
# has a longer one.
_SYMBOL_SAMPLES = 1088
_MOST_LISTED = 12


@dataclass(frozen=True)
class _Candidate:
    """Arrays that together could be the recording."""

    channels: tuple[tuple[str, ...], ...]
    """For each channel or matrix of channels, its name, or the names of its I and Q."""
    n_samples: int

    @property
    def name(self) -> str:
        return ",".join(name for names in self.channels for name in names)


def open_variables(
    source: InputFile, variables: Mapping[str, Array], *, transposed: bool = False
) -> Contents:
    """`variables` go by their full names, such as `rx.samples` or `captures{2}`."""
    path = source.path
    arrays = {name: array for name, array in variables.items() if math.prod(array.shape) > 1}
    chosen = _chosen(arrays, source)
    stores = [
        ArrayStore(
            arrays[names[0]],
            f"{names[0]!r} in {path}",
            imaginary=arrays[names[1]] if names[1:] else None,
            transposed=transposed,
        )
        for names in chosen.channels
    ]
    scalars = {
        name: float(np.ravel(array[(slice(None),) * len(array.shape)])[0])
        for name, array in variables.items()
        if math.prod(array.shape) == 1 and is_real(array.dtype) and is_setting(name)
    }
    contents = Contents(stores[0] if len(stores) == 1 else StackedStore(stores), [path])
    taken = [f"the samples from {chosen.name}"]
    take_settings(contents, scalars, source, taken, near=chosen.channels[0][0])
    contents.notes += stores[0].notes
    return contents


def is_setting(name: str) -> bool:
    """Whether a number of this name states the rate or the carrier."""
    return _plain(name) in _RATE_NAMES + _PERIOD_NAMES + _CARRIER_NAMES


def take_settings(
    contents: Contents,
    numbers: Mapping[str, float],
    source: InputFile,
    taken: list[str],
    near: str = "",
) -> None:
    """Set the rate and carrier from named numbers, and write the note on what was taken.

    The note begins with the phrases in `taken`. Numbers in the same structure as the variable
    `near` outrank the others.
    """
    rates = {name: value for name, value in numbers.items() if _plain(name) in _RATE_NAMES}
    periods = {name: value for name, value in numbers.items() if _plain(name) in _PERIOD_NAMES}
    rates = _nearest(rates | {name: 1 / value for name, value in periods.items() if value}, near)
    carriers = {name: value for name, value in numbers.items() if _plain(name) in _CARRIER_NAMES}
    carriers = _nearest(carriers, near)
    if rate_hz := one_rate(set(rates.values()), source.choice, source.path):
        contents.sample_rate_hz = rate_hz
        if source.choice.sample_rate_hz is None:
            taken.append(f"{rate_text(rate_hz)} from {next(iter(rates))}")
    if len(set(carriers.values())) == 1:
        contents.carrier_from, carrier_hz = next(iter(carriers.items()))
        contents.tuned_to(carrier_hz)
    elif carriers:
        taken.append(f"no carrier, since {' and '.join(carriers)} differ")
    contents.notes.append(f"In {source.path.name}, took {'; '.join(taken)}.")


def _plain(name: str) -> str:
    return re.sub(r"[^a-z\d]", "", name.rpartition(".")[2].lower()).removesuffix("hz")


def _nearest(values_hz: Mapping[str, float], near: str) -> dict[str, float]:
    """The plausible values that lie closest to the variable `near` in the file's structures."""

    def closeness(name: str) -> tuple[int, int]:
        """Rank by the structures shared with `near`, and then by the fewest further ones."""
        inside = name.split(".")[:-1]
        same = map(str.__eq__, inside, near.split(".")[:-1])
        shared = sum(takewhile(bool, same))
        return shared, shared - len(inside)

    # Rounding makes a rate equal to the inverse of its period.
    usable = {name: round(hz, 4) for name, hz in values_hz.items() if _MIN_HZ <= hz < math.inf}
    best = max(map(closeness, usable), default=None)
    return {name: hz for name, hz in usable.items() if closeness(name) == best}


def _chosen(arrays: Mapping[str, Array], source: InputFile) -> _Candidate:
    path, wanted = source.path, source.choice.variable
    candidates = _candidates(arrays)
    if wanted is not None:
        if found := _named(wanted, arrays):
            return found
        problem = f"{path} has no array {wanted!r:.80}."
    elif len(candidates) == 1:
        return candidates[0]
    else:
        problem = f"{path} holds several arrays that could be the samples."
    if not candidates:
        listed = ", ".join(f"{name} {arrays[name].shape}" for name in list(arrays)[:_MOST_LISTED])
        raise InputError(
            f"{path} has no complex array, nor a pair of I and Q. Its arrays: {listed or 'none'}."
        )
    listed = ", ".join(f"{c.name} ({c.n_samples:,} samples)" for c in candidates[:_MOST_LISTED])
    raise SettingError(
        "variable",
        f"{problem} It has {listed}{' and more' if candidates[_MOST_LISTED:] else ''}.",
        "Name the received one with `variable`.",
        [candidate.name for candidate in candidates],
    )


def _named(wanted: str, arrays: Mapping[str, Array]) -> _Candidate | None:
    """The arrays that the user listed, or the only candidate in the structure that they named."""
    names = [wanted] if wanted in arrays else wanted.split(",")
    names = [name if name in arrays else name.strip(" /").replace("/", ".") for name in names]
    if not all(name in arrays for name in names):
        within = tuple(names[0] + mark for mark in ".({")
        inside = _candidates({name: arrays[name] for name in arrays if name.startswith(within)})
        return inside[0] if len(inside) == len(names) == 1 else None
    channels: list[tuple[str, ...]] = []
    while names:
        paired = len(names) > 1 and _could_be_parts(arrays[names[0]], arrays[names[1]])
        channels.append(tuple(names[: 1 + paired]))
        del names[: 1 + paired]
    return _Candidate(tuple(channels), min(max(arrays[names[0]].shape) for names in channels))


def _candidates(arrays: Mapping[str, Array]) -> list[_Candidate]:
    """What could be samples. Arrays of one length that differ by a number are its channels."""
    groups: dict[tuple[str, int], list[tuple[str, ...]]] = {}
    for names in _complex_values(arrays):
        array = arrays[names[0]]
        one_channel = sides(array) == ([2] if is_real(array.dtype) and not names[1:] else [])
        pattern = re.sub(r"\d+", "#", names[0]) if one_channel else names[0]
        groups.setdefault((pattern, max(array.shape)), []).append(names)
    candidates = []
    for (_, n_samples), members in groups.items():
        members.sort(key=lambda names: [int(n[:18]) for n in re.findall(r"\d+", names[0])])
        if len(members) <= MAX_CHANNELS and _numbered_in_turn([names[0] for names in members]):
            candidates.append(_Candidate(tuple(members), n_samples))
        else:
            candidates += [_Candidate((names,), n_samples) for names in members]
    enough = min(max((c.n_samples for c in candidates), default=0), _SYMBOL_SAMPLES)
    return [candidate for candidate in candidates if candidate.n_samples >= enough]


def _numbered_in_turn(names: list[str]) -> bool:
    """Channels count from 0 or 1, unlike the captures `snr10` and `snr20`."""
    numbers = zip(*(re.findall(r"\d+", name) for name in names), strict=True)
    varying = [[int(n[:18]) for n in place] for place in numbers if len(set(place)) > 1]
    counts = [list(range(first, first + len(names))) for first in (0, 1)]
    return all(place in counts for place in varying)


def _complex_values(arrays: Mapping[str, Array]) -> Iterator[tuple[str, ...]]:
    """The name of each array that holds both I and Q, and each pair of names that do."""
    by_lower_case = {name.lower(): name for name in arrays}
    pairs = {}
    for name, array in arrays.items():
        lower = name.lower()
        for real, imaginary in _PART_NAMES.items():
            for match in re.finditer(real, lower):
                other = by_lower_case.get(lower[: match.start()] + imaginary + lower[match.end() :])
                if other and _could_be_parts(array, arrays[other]):
                    pairs[name] = other
    for name, array in arrays.items():
        others = sides(array)
        if name in pairs:
            yield name, pairs[name]
        elif is_complex(array.dtype) or (
            is_real(array.dtype)
            and name not in pairs.values()
            and 2 in others
            and math.prod(others) <= 2 * MAX_CHANNELS
        ):
            yield (name,)


def _could_be_parts(real: Array, imaginary: Array) -> bool:
    return is_real(real.dtype) and is_real(imaginary.dtype) and real.shape == imaginary.shape

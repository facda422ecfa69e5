"""Read the values over which something is swept."""

from collections.abc import Callable, Iterator
from decimal import Decimal

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.units import split_list


def parse_series(text: str, parse: Callable[[str], float]) -> Iterator[float]:
    """The values of `FIRST:LAST:STEP` or of a list. The caller must limit how many it takes."""
    if ":" not in text:
        words = [word for word in split_list(text) if word.lower() != "db"]
        return map(parse, text.split(",") if "," in text else words)
    # As decimals, steps of 0.1 land on 0 and on the last value exactly.
    numbers = [Decimal(repr(parse(part))) for part in text.split(":")]
    if len(numbers) != 3 or numbers[2] <= 0 or numbers[1] < numbers[0]:
        raise InputError(f"{text!r} is not FIRST:LAST:STEP, rising from FIRST to LAST.")
    first, last, step = numbers
    return (float(first + step * index) for index in range(int((last - first) / step) + 1))

"""Show a first start's compiling in the terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mimo_cfo.cli.terminal import say

_BAR_WIDTH = 30
_ERASE_LINE = "\r\x1b[K"


@contextmanager
def compile_bar() -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done. Nothing shows until it is called.

    A terminal gets a bar, which goes when it is full. A log gets a line for each quarter.
    """
    shown: int | None = None
    in_place = sys.stderr.isatty()

    def draw(text: str) -> None:
        print(_ERASE_LINE + text, end="", file=sys.stderr, flush=True)

    def advance(share: float) -> None:
        nonlocal shown
        step = 1 if in_place else 25
        percent = int(100 * share) // step * step
        if shown is None:
            from mimo_cfo.receiver.dsp.warm_up import compiling_message

            say(compiling_message())
        if in_place and percent != shown:
            bar = "#" * (percent * _BAR_WIDTH // 100)
            draw(f"[{bar:-<{_BAR_WIDTH}}] {percent} %" if percent < 100 else "")
        elif percent != shown and 0 < percent < 100:
            say(f"Compiled {percent} %.")
        shown = percent

    try:
        yield advance
    finally:
        if in_place and shown is not None and shown < 100:
            draw("")

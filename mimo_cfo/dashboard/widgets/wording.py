"""Messages in the window's words: a setting goes by the label of its field."""

from mimo_cfo.common.errors import MimoCfoError
from mimo_cfo.common.settings import Setting, worded


def for_the_window(message: str) -> str:
    return worded(message, _field)


def describe(error: BaseException) -> str:
    if isinstance(error, MimoCfoError):
        return for_the_window(str(error))
    return f"Unexpected {type(error).__name__}: {error}. This is a bug in mimo-cfo."


def _field(setting: Setting, value: str) -> str:
    return f"“{setting.label}”" + (f" = {value}" if value and setting.metavar else "")


def age_text(age_s: float) -> str:
    if age_s < 120:
        return f"{age_s:.0f} s"
    return f"{age_s / 60:.0f} min" if age_s < 7200 else f"{age_s / 3600:.1f} h"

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

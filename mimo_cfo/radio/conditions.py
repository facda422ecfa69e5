"""The conditions under which samples were taken, which every result records."""

from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.units import parse_number
from mimo_cfo.common.version import VERSION


@dataclass(frozen=True)
class Conditions:
    """None stands for what is not known or does not apply, such as the TX gain of a receiver."""

    version: str | None = VERSION
    """Of the mimo-cfo that wrote the result."""
    driver: str | None = None
    serial: str | None = None
    rx_gain_db: float | None = None
    tx_gain_db: float | None = None
    inject_cfo_hz: float | None = None
    clock_source: str | None = None
    input_dbfs: tuple[float | None, ...] | None = None
    """Each RX channel's mean power without DC. Only results have it."""

    def to_dict(self) -> dict[str, Any]:
        stored = asdict(self)
        levels = stored.pop("input_dbfs")
        return stored if levels is None else stored | {"input_dbfs": list(levels)}

    @classmethod
    def from_dict(cls, stored: Any) -> "Conditions":
        """Read what `to_dict` wrote. A damaged value is no reason to refuse a file, and is None."""
        fields = stored if isinstance(stored, dict) else {}
        levels = fields.get("input_dbfs")
        values: dict[str, Any] = {
            **{k: _text(fields.get(k)) for k in ("version", "driver", "serial", "clock_source")},
            **{k: _number(fields.get(k)) for k in ("rx_gain_db", "tx_gain_db", "inject_cfo_hz")},
            "input_dbfs": tuple(map(_number, levels)) if isinstance(levels, list) else None,
        }
        return cls(**values)


def _text(value: Any) -> str | None:
    return value if isinstance(value, str) else None


def _number(value: Any) -> float | None:
    with suppress(InputError):
        return parse_number(value)
    return None

"""Read the result of a cable test, of any version (docs/cable-test.md)."""

import json
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from mimo_cfo.common.errors import InputError
from mimo_cfo.loopback.ends import sure_image_db
from mimo_cfo.loopback.points import (
    ByPort,
    Carrier,
    Fault,
    Level,
    LimitCheck,
    OperatingPoint,
    Port,
    Retunes,
    figures_by_port,
)
from mimo_cfo.radio.conditions import Conditions
from mimo_cfo.receiver.diagnosis.evidence import CLIPPED_SHARE
from mimo_cfo.transmitter.waveform import resolve_waveform

TEST_VERSION, SWEEP_VERSION = 1, 2
"""A sweep has a version of its own: it leaves `ports` empty, and checks each frequency."""
_MOST_BYTES = 1 << 27

Judgement = Literal["pass", "fail", "inconclusive"]


class CableResult(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    name: str
    """Of the file."""
    source: str
    finished_at: str
    sample_rate_hz: Carrier
    waveform: dict[str, Any]
    conditions: Conditions = Conditions(version=None)
    verdict: Judgement | None
    cables_off: bool = False
    faults: list[Fault]
    checks: list[LimitCheck]
    points: list[OperatingPoint] = Field(default_factory=list)
    retunes: list[Retunes] = Field(default_factory=list)


class _WithoutPoints(BaseModel):
    """The first release stored no points, and these fields make one."""

    model_config = ConfigDict(allow_inf_nan=False)

    frequency_hz: Carrier | None
    tx_gain_db: Level
    rx_gain_db: Level | None
    ports: list[Port]
    evm_db: ByPort
    clipped_share: list[float]

    def point(self, frame_samples: int) -> OperatingPoint:
        return OperatingPoint(
            self.frequency_hz or 0.0,
            self.tx_gain_db,
            self.rx_gain_db or 0.0,
            max(self.clipped_share) > CLIPPED_SHARE,
            evm_db=self.evm_db,
            either_image_db=[sure_image_db(port, frame_samples) for port in self.ports],
            **figures_by_port(self.ports),
        )


def read_result(path: Path) -> CableResult:
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    return parse_result(data, str(path))


def parse_result(data: bytes, name: str) -> CableResult:
    try:
        stored = json.loads(data)
        version = stored["loopback_version"]
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"{name} is not a whole result of the cable test.") from None
    if version not in (TEST_VERSION, SWEEP_VERSION):
        raise InputError(
            f"{name} is a result of version {version!r}, and this release reads up to "
            f"{SWEEP_VERSION}. Update mimo-cfo."
        )
    try:
        implied = {"verdict": "pass" if stored.get("passed") else "fail"}
        result = CableResult.model_validate(implied | stored | {"name": name})
        if "points" not in stored and stored.get("ports"):
            frame_samples = resolve_waveform({}, result.waveform).frame_samples
            result.points = [_WithoutPoints.model_validate(stored).point(frame_samples)]
    except (ValueError, LookupError) as error:
        where = " ".join(str(error).splitlines()[1:2])  # pydantic names the field there
        raise InputError(f"{name} is damaged{where and f' at {where}'}.") from None
    return result

"""What a profile says about a radio (docs/radios.md)."""

from typing import Annotated, Any, Literal
from unicodedata import category

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from mimo_cfo.common.settings import SETTINGS
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.common.units import parser_for
from mimo_cfo.hw_profiles.link import LinkSettings

FORMAT_VERSION = 2


def _argument_text(value: Any) -> Any:
    """Drivers take only text, but people write `num_recv_frames = 256`."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value) if isinstance(value, int | float) else value


def _fits_argument_string(arguments: dict[str, str]) -> dict[str, str]:
    for key, value in arguments.items():
        if not key or "=" in key or "," in key + value or not (key + value).isprintable():
            raise ValueError(f"SoapySDR cannot pass {key!r} = {value!r} in an argument string")
    return arguments


def _one_plain_line(text: str) -> str:
    if any(category(character) == "Cc" for character in text):
        raise ValueError("write one line, with no control characters")
    return text


def _declared(name: str, default: float | None) -> Any:
    """A key with the limits of the setting of that name."""
    low, high = SETTINGS[name].limits or (None, None)
    return Field(default=default, ge=low, le=high, strict=True)


Line = Annotated[str, AfterValidator(_one_plain_line)]
Arguments = dict[str, Annotated[str, BeforeValidator(_argument_text)]]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _read_unit(cls, value: Any, field: ValidationInfo) -> Any:
        """A key that ends in a unit also takes text, such as "2.45 GHz" or "30dB"."""
        parse = parser_for(field.field_name or "")
        return parse(value) if parse and isinstance(value, str) else value


class Habits(_Table):
    """How a driver streams. The defaults suit a driver that follows the SoapySDR API."""

    timed_start: bool = True
    """Start two or more channels at a hardware time, and untimed if that is refused."""
    timestamps: bool = True
    """Believe RX timestamps, as long as they advance."""
    gap_inside_read: bool = False
    """Samples can be missing inside the read that comes before a timestamp jump."""
    reports_loss: bool = True
    """Lost samples show as an overflow or in the timestamps."""
    equal_channels: bool = False
    """Full duplex needs as many TX channels as RX channels."""
    settle_s: float = Field(default=0.005, ge=0, le=1, strict=True)
    """Samples to discard after a start or a retune."""


class Direction(_Table):
    """The receive or the transmit side. A setting left out stays as the driver has it."""

    channels: tuple[Annotated[int, Field(ge=0, lt=64, strict=True)], ...] | None = Field(
        default=None, min_length=1
    )
    """The driver's channels in the order of use. None: 0, 1, 2 and so on."""
    antenna: str | None = None
    gain_db: float | None = _declared("rx_gain_db", None)
    """None: the middle of the range on RX, the lowest gain on TX."""
    bandwidth_hz: float | None = Field(default=None, gt=0, le=1e10, strict=True)
    """None: just wide enough for the sample rate and the LO offset."""
    lo_offset_hz: float = Field(default=0.0, ge=-1e9, le=1e9, strict=True)
    buffer_s: float = Field(default=0.1, ge=0.001, le=2, strict=True)
    """How long the driver's buffers last when this program is held up, where it can be set."""
    stream_args: Arguments = {}

    @field_validator("channels")
    @classmethod
    def _each_once(cls, channels: tuple[int, ...] | None) -> tuple[int, ...] | None:
        if channels and len(set(channels)) < len(channels):
            raise ValueError("a channel is listed twice")
        return channels


class Profile(_Table):
    """A radio with its settings, or the simulated link."""

    version: Literal[1, 2] = 1
    name: Line = Field(min_length=1)
    description: Line = ""
    sample_rate_hz: float = Field(default=20e6, ge=1e3, le=1e10, strict=True)
    frequency_hz: float = Field(default=2.45e9, ge=1e3, le=1e12, strict=True)
    correction_ppm: float = _declared("correction_ppm", 0.0)
    """RX and TX tune this much above `frequency_hz`. Adding a measured `cfo_ppm` cancels it."""
    n_rx: int = _declared("n_rx", 2)
    """Left out, it shrinks to fit a radio that has one channel."""
    clock_source: str | None = None
    time_source: str | None = None
    reference_clock_hz: float | None = Field(default=None, gt=0, le=1e10, strict=True)
    device: Annotated[Arguments, AfterValidator(_fits_argument_string)] = {}
    rx: Direction = Direction()
    tx: Direction = Direction()
    habits: Habits = Habits()
    link: LinkSettings | None = None
    waveform: dict[str, Any] | None = None
    """Settings for `resolve_waveform` to check, and to lay the command line's over."""

    @property
    def tuning(self) -> Tuning:
        return Tuning(self.frequency_hz, self.correction_ppm)

    @property
    def device_string(self) -> str:
        """The device arguments as SoapySDR takes them."""
        return ",".join(f"{key}={value}" for key, value in self.device.items())

    @property
    def driver(self) -> str | None:
        """The driver that talks to the hardware, on this host or behind SoapyRemote."""
        return self.device.get("remote:driver" if self.is_remote else "driver")

    @property
    def is_remote(self) -> bool:
        return self.device.get("driver") == "remote"

    @model_validator(mode="after")
    def _names_one_radio(self) -> "Profile":
        if self.link is not None:
            radio_keys = ("device", "rx", "tx", "habits")
            clock_keys = ("clock_source", "time_source", "reference_clock_hz")
            for key in radio_keys + clock_keys:
                if key in self.model_fields_set:
                    raise ValueError(f"[link] makes this a simulation, which has no use for {key}")
        elif not self.device.get("driver"):
            raise ValueError(
                "the device arguments must name a driver, such as driver=uhd; "
                "`SoapySDRUtil --find` shows each radio's"
            )
        elif self.is_remote and not self.device.get("remote"):
            raise ValueError("driver=remote needs the server's address, as remote=HOST")
        # The driver would ignore these in silence.
        for key in self.device.keys() & {"sample_rate_hz", "frequency_hz", "n_rx"}:
            raise ValueError(f"the key 'device.{key}' belongs above the first table")
        return self

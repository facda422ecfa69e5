"""The settings of the simulated link (docs/simulator.md)."""

from typing import Annotated, Any, Literal, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from mimo_cfo.common.limits import MAX_CHANNELS
from mimo_cfo.common.units import parser_for

MAX_DELAY_SAMPLES = 65_536
MASK_OFFSETS_HZ = (1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7)
"""The offsets from the carrier at which a phase-noise mask gives its levels."""

_Skews = tuple[Annotated[int, Field(ge=0, le=MAX_DELAY_SAMPLES)], ...]
_Offsets = tuple[Annotated[float, Field(ge=-1e9, le=1e9)], ...]
_Levels = tuple[Annotated[float, Field(ge=-60, le=20)], ...]
_Phases = tuple[Annotated[float, Field(ge=-360, le=360)], ...]
_Delays = tuple[Annotated[float, Field(ge=0, le=64)], ...]
_Mask = tuple[Annotated[float, Field(ge=-200, le=0)], ...]


class LinkSettings(BaseModel):
    """What lies between the transmitter and the receiver. The defaults are a perfect cable."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    board: bool = False
    """Add the flaws of a made-up radio, which change with its gains and its frequency."""
    antenna_flaws_db: _Levels = Field(default=(), max_length=MAX_CHANNELS)
    """How much larger each antenna's IQ errors and carrier leakage are, at both ends."""

    tx_wrap_db: float | None = Field(default=None, ge=-20, le=60)
    """The I or Q value at which the sender's numbers overflow, over the training's rms."""
    tx_q_lag_samples: float = Field(default=0.0, ge=-2, le=2)
    """How much later the transmitter's Q branch is than its I branch."""
    tx_iq_gain_db: float = Field(default=0.0, ge=-20, le=20)
    """Gain of the transmitter's Q branch over its I branch."""
    tx_iq_phase_deg: float = Field(default=0.0, ge=-45, le=45)
    """How far the transmitter's Q branch is from quadrature."""
    tx_lo_leak_dbc: float | None = Field(default=None, ge=-200, le=20)
    """Power of the carrier that each TX antenna leaks, over its training power. None: no leak."""
    tx_backoff_db: float | None = Field(default=None, ge=-20, le=60)
    """The amplifier's saturated power over the training power. None: a linear amplifier."""
    tx_sag_db: float = Field(default=0.0, ge=-40, le=40)
    """How far the amplifier's gain falls once a frame has begun, as it warms up."""
    tx_sag_time_s: float = Field(default=300e-6, ge=1e-9, le=1e3)
    """The time constant of that fall."""

    channel: Literal["paper", "cable", "echoes", "line_of_sight"] = "cable"
    """The paper's four Rayleigh taps; a cable from TX i to RX i; Rayleigh taps that decay over
    `delay_spread_s`; or free space between two rows of antennas."""
    fading: Literal["frame", "slow", "held"] = "frame"
    """Rayleigh taps are drawn anew for each frame, wander slowly, or are drawn once."""
    coherence_time_s: float = Field(default=10.0, ge=1e-6, le=1e6)
    """With slow fading, the time over which a tap's correlation falls to 1/e."""
    doppler_hz: float = Field(default=0.0, ge=0, le=1e4)
    """The largest Doppler shift. Above 0 the taps move all the time, whatever `fading` says."""
    delay_spread_s: float = Field(default=1e-6, ge=1e-12, le=1)
    """With echoes, the delay over which their mean power falls to 1/e, and so its rms spread."""
    distance_m: float = Field(default=2.0, ge=1e-3, le=1e6)
    """In line of sight, the distance between the two rows of antennas."""
    antenna_spacing_m: float | None = Field(default=None, ge=1e-4, le=1e3)
    """In line of sight, the distance between neighbours in a row. None: half a wavelength."""
    crosstalk_db: float | None = Field(default=None, ge=-200, le=0)
    """On the cable, the gain from each TX to each RX but its own. None: no leak."""
    leak_db: float | None = Field(default=None, ge=-200, le=20)
    """On the cable, the gain from every TX to every RX inside the radio. None: no such leak."""
    cables: bool = True
    """False takes the cables off, and their cross-talk with them. Only `leak_db` is left."""
    cable_gain_db: _Levels = Field(default=(), max_length=MAX_CHANNELS)
    cable_phase_deg: _Phases = Field(default=(), max_length=MAX_CHANNELS)
    cable_delay_samples: _Delays = Field(default=(), max_length=MAX_CHANNELS)
    """On the cable, what each RX port adds to all that it hears."""
    cable_echo_db: float | None = Field(default=None, ge=-200, le=0)
    """On the cable, a reflection two samples late, which tilts the band. None: a perfect match."""
    delay_samples: float = Field(default=0.0, ge=0, le=MAX_DELAY_SAMPLES)
    """Delay of every path; need not be whole."""
    tx_skew_samples: _Skews = Field(default=(), max_length=MAX_CHANNELS)
    rx_skew_samples: _Skews = Field(default=(), max_length=MAX_CHANNELS)
    """How late each antenna is, in whole samples. Antennas left out are on time."""
    filter_bandwidth: float | None = Field(default=None, ge=0.2, le=0.95)
    """Two-sided -3 dB width of a radio's filter, as a fraction of the sample rate. None: flat."""

    cfo_hz: float = Field(default=0.0, ge=-1e9, le=1e9)
    """A positive offset rotates the received samples as exp(+j 2 pi f t)."""
    tx_cfo_hz: _Offsets = Field(default=(), max_length=MAX_CHANNELS)
    rx_cfo_hz: _Offsets = Field(default=(), max_length=MAX_CHANNELS)
    """What each antenna's own carrier adds to `cfo_hz`. Antennas left out add nothing."""
    drift_hz_per_s: float = Field(default=0.0, ge=-1e9, le=1e9)
    clock_error_ppm: float = Field(default=0.0, ge=-1000, le=1000)
    """Positive when the transmitter's sample clock is the faster. It does not move the carrier."""
    phase_noise_linewidth_hz: float = Field(default=0.0, ge=0, le=1e6)
    """Full -3 dB width of the carrier's Lorentzian line, common to all antennas."""
    phase_noise_mask_dbc: _Mask = Field(default=(), max_length=len(MASK_OFFSETS_HZ))
    """Single-sideband dBc/Hz of both ends together, at 10 Hz, 100 Hz and so on by decades."""
    spur_dbc: float | None = Field(default=None, ge=-200, le=-6)
    """Each of a pair of sidebands on the carrier's phase. None: no spur."""
    spur_offset_hz: float = Field(default=100e3, ge=0, le=1e9)

    interference_db: float | None = Field(default=None, ge=-100, le=100)
    """An interferer's power while it is on, over the received training power. None: absent."""
    interference_duty: float = Field(default=0.1, ge=1e-6, le=1)
    """The share of the time that it is on."""
    interference_burst_s: float = Field(default=200e-6, ge=1e-6, le=1e3)
    interference_bandwidth: float = Field(default=0.83, ge=0, le=1)
    """Its width as a fraction of the sample rate; 0 is a tone. Wi-Fi's is 0.83 at 20 MS/s."""
    interference_offset_hz: float = Field(default=0.0, ge=-1e9, le=1e9)

    snr_db: float | None = Field(default=None, ge=-100, le=200)
    """Average training power per RX antenna over noise power per sample. None: no noise."""
    iq_gain_db: float = Field(default=0.0, ge=-20, le=20)
    """Gain of the receiver's Q branch over its I branch."""
    iq_phase_deg: float = Field(default=0.0, ge=-45, le=45)
    """How far the receiver's Q branch is from quadrature."""
    second_order_dbc: float | None = Field(default=None, ge=-200, le=20)
    """The envelope that an overdriven mixer adds, for a steady signal at the training power."""
    dc_dbc: float | None = Field(default=None, ge=-200, le=60)
    """Power of the receiver's DC spur over the average received training power. None: no spur."""
    dc_notch_hz: float = Field(default=0.0, ge=0, le=1e9)
    """The -3 dB corner of the receiver's DC blocker. 0: none."""
    swapped_iq_rx: int | None = Field(default=None, ge=0, lt=MAX_CHANNELS)
    """The RX antenna whose I and Q change places."""
    gain_db: float = Field(default=0.0, ge=-200, le=100)
    """Gain ahead of the ADC, on signal, noise and DC alike."""
    adc_bits: int | None = Field(default=None, ge=2, le=24)
    """Round I and Q to this many bits and clip them at full scale. None: neither."""

    seed: int = Field(default=0, ge=0, lt=1 << 64)
    """The same seed, settings and input give the same samples."""

    @field_validator("*", mode="before")
    @classmethod
    def _read_units(cls, value: Any, field: ValidationInfo) -> Any:
        """Take text with a unit, such as "30dB", and a list as "0:100" or as one number."""
        name = field.field_name or ""
        parse = parser_for(name)

        def read(item: Any) -> Any:
            return parse(item) if parse and isinstance(item, str) else item

        if get_origin(cls.model_fields[name].annotation) is not tuple:
            return read(value)
        if isinstance(value, str):
            value = value.split(":")
        elif isinstance(value, int | float):
            value = [value]
        elif value is None:
            value = []
        return [read(item) for item in value] if isinstance(value, list | tuple) else value

    @model_validator(mode="after")
    def _has_taps_to_move(self) -> "LinkSettings":
        if self.doppler_hz and not self.is_rayleigh:
            raise ValueError("doppler_hz needs channel=paper or channel=echoes")
        return self

    @property
    def is_rayleigh(self) -> bool:
        return self.channel in ("paper", "echoes")

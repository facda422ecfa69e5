"""The settings that transmitter and receiver must share, checked against the paper's conditions."""

import re
from collections.abc import Mapping
from dataclasses import InitVar, asdict, dataclass, fields
from itertools import pairwise
from math import gcd
from typing import Any

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.limits import MAX_CHANNELS
from mimo_cfo.common.settings import SETTINGS
from mimo_cfo.common.units import parse_count
from mimo_cfo.transmitter.combs import default_combs, shift_mismatch

FRAME_VERSION = 1
DEFAULT_PERIOD = 16_384
BITS_PER_AXIS = {"qpsk": 1, "16qam": 2, "64qam": 3, "256qam": 4}
_OTHER_SPELLINGS = {"4qam": "qpsk", "qam4": "qpsk", **{f"qam{n}": f"{n}qam" for n in (16, 64, 256)}}


@dataclass(frozen=True, kw_only=True)
class Waveform:
    """What goes on air. The defaults are the paper's, with two antennas.

    Raises `InputError`, naming the condition, for settings that break the paper's C0 to C4.
    """

    n_tx: int = 0
    """TX antennas, 1 to 8. Left at 0: one per comb given, or else 2."""
    combs: tuple[int, ...] = ()
    """Each antenna's first training subcarrier (the paper's i_mu). Left empty: searched."""
    training: str = "ts0"
    bare: bool = False
    """Send the training symbol alone, with no reference or payload."""
    modulation: str = "qpsk"
    payload: str = "spatial"
    """`spatial` or `interleaved` known data, or `own`: a signal that the receiver does not know."""
    payload_symbols: int = 11
    frame_period: int = 0
    """Samples from one frame's start to the next. Left at 0: 16,384, doubled until a frame fits."""
    fft_size: int = 1024
    prefix: int = 64
    comb_spacing: int = 16
    """Subcarriers between an antenna's pilots (the paper's Q)."""
    chu_root: int = 1
    _filled_in: InitVar[Mapping[str, Any] | None] = None
    """The values that were left out and chosen here. `dataclasses.replace` passes every field on
    as if it were given; this tells which may be chosen again when they no longer fit."""

    def __post_init__(self, _filled_in: Mapping[str, Any] | None) -> None:
        combs = SETTINGS["combs"].parse(self.combs)
        self._set("combs", combs)
        earlier = {k for k, value in (_filled_in or {}).items() if getattr(self, k) == value}
        free = earlier | {k for k in ("n_tx", "combs", "frame_period") if not getattr(self, k)}
        if not self.n_tx or ("n_tx" in free and "combs" not in free):
            self._set("n_tx", len(combs) or 2)
        self._check_integer("n_tx")
        self._check_integer("fft_size")
        self._check_integer("prefix", (1, self.fft_size // 4))
        self._check_integer("comb_spacing")
        self._check_integer("chu_root", (1, self.fft_size))
        self._check_integer("payload_symbols")
        for name in ("training", "payload", "modulation"):
            self._check_choice(name)
        if self.bare not in (True, False):
            raise InputError(f"`bare` must be true or false, not {self.bare!r}.")
        if self.payload == "own" and (self.bare or not self.payload_symbols):
            raise InputError("`payload=own` needs room: leave out `bare` and `payload_symbols=0`.")
        self._check_pilots()
        try:
            self._set("combs", self._checked_combs(combs))
        except InputError:
            if "combs" not in free:
                raise
            self._set("combs", self._checked_combs(()))
        if "frame_period" in free and (self.frame_period or 0) < self.frame_samples:
            doublings = ((self.frame_samples - 1) // DEFAULT_PERIOD).bit_length()
            self._set("frame_period", DEFAULT_PERIOD << doublings)
        self._check_integer("frame_period", (self.frame_samples, 1 << 32))
        self._set("_filled_in", {name: getattr(self, name) for name in free})

    @property
    def pilots_per_comb(self) -> int:
        """The paper's P, which is also the training symbol's period in samples."""
        return self.fft_size // self.comb_spacing

    @property
    def symbol_samples(self) -> int:
        return self.fft_size + self.prefix

    @property
    def n_symbols(self) -> int:
        """The symbols that both ends know: training, reference, and any payload but the user's."""
        return 1 if self.bare else 2 + self.payload_symbols * (self.payload != "own")

    @property
    def own_samples(self) -> int:
        """The room for the user's own payload, behind the known symbols."""
        return self.payload_symbols * self.symbol_samples if self.payload == "own" else 0

    @property
    def frame_samples(self) -> int:
        """The frame's length without its silence."""
        return self.n_symbols * self.symbol_samples + self.own_samples

    def check_receivable(self, n_rx: int) -> None:
        """Refuse an RX antenna count out of range, or one that breaks C4."""
        if not 1 <= n_rx <= MAX_CHANNELS:
            raise InputError(f"The receiver takes 1 to {MAX_CHANNELS} RX channels, not {n_rx}.")
        if n_rx * self.pilots_per_comb <= self.comb_spacing:
            raise InputError(
                f"Condition C4 fails: RX antennas x pilots per comb ({n_rx} x "
                f"{self.pilots_per_comb}) must exceed the comb spacing ({self.comb_spacing}), or "
                "the covariance matrix has too few snapshots. Lower the comb spacing."
            )

    def to_dict(self) -> dict[str, Any]:
        """The settings as JSON values, with the version of the frame on air."""
        return {"frame_version": FRAME_VERSION, **asdict(self), "combs": list(self.combs)}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Waveform":
        """Read what `to_dict` wrote."""
        given = stored.get("frame_version", FRAME_VERSION)
        version = _whole(given)
        if version is None or version < 1:
            raise InputError(f"The stored waveform's frame_version cannot be {given!r}.")
        if version > FRAME_VERSION:
            raise InputError(
                f"The stored waveform has frame version {version!r}; this release knows version "
                f"{FRAME_VERSION}. Upgrade mimo-cfo."
            )
        return cls(**{f.name: stored[f.name] for f in fields(cls) if f.name in stored})

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _check_integer(self, name: str, limits: tuple[int, int] | None = None) -> None:
        """`limits` are for a setting whose range follows from the others."""
        value, (low, high) = getattr(self, name), limits or SETTINGS[name].limits or (0, 0)
        number = _whole(value)
        if number is None or not low <= number <= high:
            raise InputError(
                f"`{name}` must be a whole number from {low} to {high}, not {value!r}."
            )
        self._set(name, number)

    def _check_choice(self, name: str) -> None:
        given, allowed = getattr(self, name), SETTINGS[name].choices
        value = re.sub(r"[\s_-]", "", str(given).lower())
        value = _OTHER_SPELLINGS.get(value, value)
        if value not in allowed:
            raise InputError(f"`{name}` must be one of {', '.join(allowed)}, not {given!r}.")
        self._set(name, value)

    def _check_pilots(self) -> None:
        if self.fft_size % self.comb_spacing:
            raise InputError(
                f"Condition C1 fails: the comb spacing ({self.comb_spacing}) must divide the FFT "
                f"size ({self.fft_size}), so that each antenna's pilots are evenly spaced."
            )
        if self.comb_spacing < 2 * self.n_tx:
            raise InputError(
                f"Condition C3 fails: {self.n_tx} antennas need a comb spacing of at least "
                f"{2 * self.n_tx}, not {self.comb_spacing}, so that half the band stays empty."
            )
        if self.pilots_per_comb < 8:
            raise InputError(
                f"Condition C3 fails: {self.pilots_per_comb} pilots per comb are fewer than the 8 "
                "channel taps that a radio's filters alone fill. Lower the comb spacing."
            )
        if gcd(self.chu_root, self.pilots_per_comb) != 1:
            raise InputError(
                f"The Chu root ({self.chu_root}) must be coprime to the pilots per comb "
                f"({self.pilots_per_comb})."
            )

    def _checked_combs(self, combs: tuple[int, ...]) -> tuple[int, ...]:
        if not combs:
            return default_combs(self.n_tx, self.comb_spacing)
        if len(combs) != self.n_tx:
            raise InputError(f"{self.n_tx} TX antennas need {self.n_tx} combs, not {len(combs)}.")
        if not all(low < high for low, high in pairwise((-1, *combs, self.comb_spacing))):
            raise InputError(
                f"Condition C0 fails: combs must be distinct whole numbers in rising order from 0 "
                f"to {self.comb_spacing - 1}, so that antennas share no subcarrier; got {combs}."
            )
        if shift_mismatch(combs, self.comb_spacing) == 0:
            better = ",".join(map(str, default_combs(self.n_tx, self.comb_spacing)))
            raise InputError(
                f"Condition C3 fails: combs {combs} look the same after a shift, so two integer "
                f"offsets cannot be told apart. Space them unevenly, such as {better}."
            )
        return combs


def _whole(value: object) -> int | None:
    """The integer that `value` is or spells: other tools store 2 as 2.0 or "2"."""
    try:
        return parse_count(value)
    except InputError:
        return None


def resolve_waveform(given: Mapping[str, Any], stored: Mapping[str, Any] | None = None) -> Waveform:
    """Lay the user's settings over stored ones, dropping stored values that followed from them."""
    settings = dict(stored or {})
    changed = {name for name, value in given.items() if settings.get(name) != value}
    if changed & {"n_tx", "comb_spacing"}:
        settings.pop("combs", None)
    if "combs" in given:
        settings.pop("n_tx", None)
    if changed & {"payload_symbols", "fft_size", "prefix", "bare"}:
        settings.pop("frame_period", None)
    return Waveform.from_dict(settings | dict(given))

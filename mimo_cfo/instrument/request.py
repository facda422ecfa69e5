"""What a run is asked for: a source, and settings by their declared names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import filterfalse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.settings import (
    RADIO,
    RECORDING,
    SENDING,
    SETTINGS,
    WAVEFORM,
    Setting,
    among,
    named,
)
from mimo_cfo.radio.recordings.choice import RecordingChoice
from mimo_cfo.transmitter.waveform import Waveform, resolve_waveform

if TYPE_CHECKING:  # A replay should not pay for loading the profiles' libraries.
    from mimo_cfo.hw_profiles.profile import Profile

_GAINS = ("rx_gain_db", "tx_gain_db")


def suits_recording(setting: Setting) -> bool:
    """Of a radio's settings, only those do that also describe a file, such as the sample rate."""
    describing = {field.name for field in fields(RecordingChoice)}
    return setting not in (*RADIO, *SENDING) or setting.name in describing


@dataclass(frozen=True)
class Request:
    source: "Profile | RecordingChoice"
    """It follows live changes, so that a radio is opened again as it was left."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """The rest. Those of the waveform override any that come with `source`."""

    @classmethod
    def of(cls, given: Mapping[str, Any], paths: Sequence[Path] = ()) -> "Request":
        """From parsed settings: the recording in `paths` if there are any, and else a radio."""
        if paths:
            for name in among(given, filterfalse(suits_recording, SETTINGS.values())):
                raise InputError(f"`{name}` needs a radio, and has no meaning for a recording.")
            described = among(given, (*RADIO, *RECORDING))
            return cls(RecordingChoice(tuple(paths), **described), given)
        for name in among(given, RECORDING):
            raise InputError(f"`{name}` describes a recording, and none is being read.")
        from mimo_cfo.hw_profiles.loader import resolve_profile, with_settings

        profile = resolve_profile(given.get("profile"), given.get("device"))
        request = cls(profile, given).changed(among(given, RADIO))
        undoing = {name: -given[name] for name in _GAINS if name in given}
        if request.profile and undoing and (stated := given.get("sim")):
            # A level or an SNR that is stated holds at these gains, and the link keeps it at 0 dB.
            link = with_settings(request.profile, undoing).link or ()
            request = request.changed({"sim": {key: v for key, v in link if key in stated}})
        return request

    @property
    def profile(self) -> "Profile | None":
        return None if isinstance(self.source, RecordingChoice) else self.source

    @property
    def recording(self) -> RecordingChoice | None:
        return self.source if isinstance(self.source, RecordingChoice) else None

    def waveform(self, stored: Mapping[str, Any] | None) -> Waveform:
        """The waveform's settings, laid over those that came with the source."""
        return resolve_waveform(among(self.settings, WAVEFORM), stored)

    def without(self, *names: str) -> "Request":
        return replace(self, settings={k: v for k, v in self.settings.items() if k not in names})

    def with_users_own(self, first: "Request") -> "Request":
        """With the `first` request's estimator and calibration, and a payload that can be sent."""
        sends_own = self.profile and self.waveform(self.profile.waveform).own_samples
        kept = named("estimator", "calibration", *["payload_file"] * bool(sends_own))
        return replace(self, settings={**self.settings, **among(first.settings, kept)})

    def changed(self, changes: Mapping[str, Any]) -> "Request":
        """With these settings of a radio or the simulated link. Raises `InputError`."""
        from mimo_cfo.hw_profiles.loader import with_settings

        if (profile := self.profile) is None:
            raise InputError(f"A recording cannot take a new `{next(iter(changes))}`.")
        # The TX gain is never kept for a later start. A simulated link's gains are added to its
        # own level, so they stay apart from it.
        apart = _GAINS if profile.link else ("tx_gain_db",)
        kept = {name: value for name, value in changes.items() if name not in apart}
        return replace(
            self, source=with_settings(profile, kept), settings={**self.settings, **changes}
        )

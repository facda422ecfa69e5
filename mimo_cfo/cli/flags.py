"""Turn declared settings into a command's flags."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Annotated, Any, get_args

import typer

from mimo_cfo.common import settings
from mimo_cfo.common.errors import InputError
from mimo_cfo.common.settings import Setting, as_flags

Given = dict[str, Any]
"""The values of the flags that were given, by their settings' names."""


@dataclass(frozen=True)
class Flags:
    """A parameter of the type `Annotated[Given, Flags(...), ...]` stands for these settings."""

    panel: str
    """The heading under which the help lists them."""
    settings: Iterable[Setting]
    hidden: Collection[str] = ()
    """Those that do nothing for this command. They still parse."""
    helps: Mapping[str, str] = field(default_factory=dict)
    """The help of those that mean something else for this command."""

    def hiding(self, *names: str) -> "Flags":
        return replace(self, hidden=names)


RADIO = Flags("Radio (with neither --profile nor --device: the simulated link)", settings.RADIO)
WAVEFORM = Flags("Waveform (the same on both ends)", settings.WAVEFORM)
RECORDING = Flags("Recording", settings.RECORDING)
STOPPING = Flags("Stopping", settings.STOPPING)
FORCE = Flags("Outputs", settings.named("force"))


def flag(panel: str, text: str, metavar: str | None = None, *names: str, **more: Any) -> Any:
    """A `typer.Option` for use in `Annotated`, for what only one command has."""
    return typer.Option(
        *names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False, **more
    )


def with_settings(command: Callable[..., Any]) -> Callable[..., Any]:
    """Let a command take groups of settings as one parameter, which typer sees flag by flag."""
    gathered: dict[str, list[Setting]] = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if groups := [part for part in get_args(parameter.annotation) if isinstance(part, Flags)]:
            gathered[name] = [setting for group in groups for setting in group.settings]
            flat += [_parameter(setting, group) for group in groups for setting in group.settings]
        else:
            flat.append(parameter.replace(kind=parameter.KEYWORD_ONLY))

    @wraps(command)
    def spread(**values: Any) -> Any:
        for name, members in gathered.items():
            texts = [(setting, values.pop(setting.name)) for setting in members]
            values[name] = {
                s.name: _parse(s, text) for s, text in texts if text not in (None, False)
            }
        return command(**values)

    spread.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return spread


def _parameter(setting: Setting, group: Flags) -> inspect.Parameter:
    text = as_flags(group.helps.get(setting.name, setting.help))
    hidden = setting.name in group.hidden
    option = flag(group.panel, text, setting.metavar, setting.flag, hidden=hidden)
    kind, default = (str | None, None) if setting.metavar else (bool, False)
    return inspect.Parameter(
        setting.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=default,
        annotation=Annotated[kind, option],
    )


def _parse(setting: Setting, text: Any) -> Any:
    try:
        return setting.parse(text)
    except InputError as error:  # It may be one command's own, which `as_flags` does not know.
        raise InputError(str(error).replace(f"`{setting.name}`", setting.flag, 1)) from None

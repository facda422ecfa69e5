"""How a flag is declared: its place in the help, its unit, and groups of flags."""

import inspect
from collections.abc import Callable
from copy import copy
from dataclasses import fields, is_dataclass
from functools import wraps
from typing import Annotated, Any, get_args

import typer

from mimo_cfo.common import units
from mimo_cfo.common.errors import InputError

Command = Callable[..., Any]

_PARSERS: dict[str, Callable[[Any], float]] = {
    "N": units.parse_count,
    "HZ": units.parse_hz,
    "RATE": units.parse_hz,
    "DB": units.parse_db,
    "DBFS": units.parse_db,
    "PPM": units.parse_ppm,
    "TIME": units.parse_seconds,
}


def flag(panel: str, text: str, metavar: str | None = None, *names: str, **more: Any) -> Any:
    """A `typer.Option` for use in `Annotated`, shown under `panel` in the help."""
    return typer.Option(
        *names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False, **more
    )


def number(panel: str, text: str, metavar: str, *names: str, least: float | None = None) -> Any:
    """A flag whose value may carry a unit. `metavar` says which: N, HZ, RATE, DB, PPM or TIME."""
    parse = _PARSERS.get(metavar, units.parse_number)

    def convert(parameter: typer.CallbackParam, given: Any) -> float | None:
        try:
            value = None if given is None else parse(given)
        except InputError as error:
            raise InputError(f"{parameter.opts[0]}: {error}") from None
        if value is not None and least is not None and value < least:
            raise InputError(f"{parameter.opts[0]} must be at least {least:g}, not {given}.")
        return value

    return flag(panel, text, metavar, *names, parser=str, callback=convert)


def with_flag_groups(command: Command) -> Command:
    """Let a command take a dataclass of flags as one parameter, which typer sees field by field."""
    signature = inspect.signature(command)
    groups: dict[str, Any] = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in signature.parameters.items():
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flat += inspect.signature(parameter.annotation).parameters.values()
        else:
            flat.append(parameter)

    @wraps(command)
    def spread(**values: Any) -> Any:
        for name, group in groups.items():
            values[name] = group(**{f.name: values.pop(f.name) for f in fields(group)})
        return command(**values)

    return _with_parameters(spread, flat)


def hiding(*names: str) -> Callable[[Command], Command]:
    """Keep a group's flags that do nothing for this command out of its help. They still parse.

    `names` are fields of the groups. This decorator goes above `with_flag_groups`.
    """

    def hide(command: Command) -> Command:
        parameters = dict(inspect.signature(command).parameters)
        for name in names:
            kind, shared = get_args(parameters[name].annotation)
            option = copy(shared)
            option.hidden = True
            parameters[name] = parameters[name].replace(annotation=Annotated[kind, option])
        return _with_parameters(command, list(parameters.values()))

    return hide


def _with_parameters(command: Command, parameters: list[inspect.Parameter]) -> Command:
    by_keyword = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    command.__signature__ = inspect.Signature(by_keyword)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in by_keyword}
    return command

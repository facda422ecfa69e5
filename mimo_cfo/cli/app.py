"""Register the commands, and turn failures into a message and an exit status."""

import gc
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from mimo_cfo.cli.process import check_address_space, out_of_memory
from mimo_cfo.cli.terminal import say
from mimo_cfo.common.errors import MimoCfoError
from mimo_cfo.common.version import VERSION

_COMMANDS = ("rx", "tx", "loopback", "sweep", "report", "doctor", "profiles")
"""Each is the function of that name in the module of that name."""


class _PlainHelp:
    """Keeps Python's type names, such as <bool>, out of the help of switches and arguments."""

    def get_params(self, ctx: Any) -> Any:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if parameter.param_type_name == "argument" or parameter.is_flag:
                parameter.display_type_rich = lambda ctx: None
        return parameters


class _Group(_PlainHelp, TyperGroup):
    pass


class _Command(_PlainHelp, TyperCommand):
    pass


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mimo-cfo {VERSION}")
        raise typer.Exit


def _install_desktop_entry(wanted: bool) -> None:
    if wanted:
        from mimo_cfo.common.desktop_entry import install_desktop_entry

        for path in install_desktop_entry():
            say(f"Wrote {path}")
        raise typer.Exit


def _root(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
    _desktop_entry: Annotated[
        bool,
        typer.Option(
            "--install-desktop-entry",
            callback=_install_desktop_entry,
            help="Add the dashboard to a Linux desktop's applications.",
        ),
    ] = False,
) -> None:
    """Measure carrier frequency offset and link quality of MIMO-OFDM on software-defined radios."""
    gc.enable()
    check_address_space()


def _app(arguments: Sequence[str]) -> typer.Typer:
    """With only the command that is named, if one is: setting up all of them slows every start."""
    named = [name for name in _COMMANDS if name in arguments[:1]]
    app = typer.Typer(
        cls=_Group,
        callback=_root,
        no_args_is_help=True,
        add_completion=not named,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in named or _COMMANDS:
        app.command(cls=_Command)(getattr(import_module(f"mimo_cfo.cli.{name}"), name))
    return app


def _repeat_input_flag(arguments: Sequence[str]) -> list[str]:
    """Spell `--input a b` as `--input a --input b`, since an option takes one value in typer."""
    spelt: list[str] = []
    for argument in arguments:
        after_value = spelt[-2:-1] == ["--input"] or "".join(spelt[-1:]).startswith("--input=")
        if after_value and not argument.startswith("-"):
            spelt.append("--input")
        spelt.append(argument)
    return spelt


def run(arguments: Sequence[str]) -> int:
    """Run a command line, and return its exit status."""
    status = 0
    try:
        _app(arguments)(_repeat_input_flag(arguments), prog_name="mimo-cfo")
    except SystemExit as ending:
        status = int(ending.code or 0)
    except MimoCfoError as error:
        say(f"Error: {error}")
        status = error.exit_status
    except MemoryError:
        say(f"Error: {out_of_memory()}")
        status = 1
    return status

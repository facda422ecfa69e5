"""`mimo-cfo profiles`: list the built-in profiles, or print one to start from."""

from typing import Annotated

import typer

from mimo_cfo.cli.terminal import show


def profiles(
    name: Annotated[
        str | None,
        typer.Argument(help="A profile to print as TOML. Save it, edit it, pass it to --profile."),
    ] = None,
) -> None:
    """List the radio profiles, or print one."""
    from mimo_cfo.common.units import format_si
    from mimo_cfo.hw_profiles.loader import builtin_names, load_profile, profile_text

    if name is not None:
        load_profile(name)  # So that printing a file of one's own also checks it.
        typer.echo(profile_text(name).encode(), nl=False)  # TOML is UTF-8 in any locale.
        return
    rows = [("NAME", "RATE", "FREQUENCY", "RADIO")]
    for profile in map(load_profile, builtin_names()):
        rate, frequency = (
            format_si(profile.sample_rate_hz, "S/s"),
            format_si(profile.frequency_hz, "Hz"),
        )
        rows.append((profile.name, rate, frequency, profile.description))
    for row in rows:
        show("{:<14}{:<12}{:<11}{}".format(*row))
    show("\nTo start your own: mimo-cfo profiles b210 > my-radio.toml")

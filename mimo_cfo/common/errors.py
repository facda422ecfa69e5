"""The failures a user is told about in plain words, each with its exit status."""


class MimoCfoError(Exception):
    """A run failed for a reason that the message names."""

    exit_status = 1


class InputError(MimoCfoError, ValueError):
    """A setting, argument or file cannot be used."""

    exit_status = 2


class RadioLostError(MimoCfoError):
    """A radio that was open stopped working."""

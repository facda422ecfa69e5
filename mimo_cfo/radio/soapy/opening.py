"""Open the device a profile names, and check that it can do what is asked before any streaming."""

import math
from collections.abc import Callable, Collection
from contextlib import suppress
from types import ModuleType
from typing import Any, TypeVar

from mimo_cfo.common.errors import InputError, RadioLostError
from mimo_cfo.common.installing import driver_advice
from mimo_cfo.hw_profiles.profile import Direction, Profile
from mimo_cfo.radio.soapy import api, calls, crashes, identity, messages, remote
from mimo_cfo.radio.soapy.binding import load_soapy
from mimo_cfo.radio.soapy.drivers import driver_class, recognise
from mimo_cfo.radio.soapy.drivers.base import Driver

_Answer = TypeVar("_Answer")
_in_use: dict[int, dict[str, str]] = {}
"""The profile's arguments for each open device."""


def load_drivers() -> tuple[ModuleType, dict[str, str], list[str]]:
    """SoapySDR, each working driver's module version, and the files that gave no driver.

    Loading a module searches for no radio.
    """
    soapy = load_soapy()
    messages.route_messages(soapy)
    soapy.loadModules()
    versions: dict[str, str] = {}
    broken = []
    for path in soapy.listModules():
        working = [name for name, error in soapy.getLoaderResult(path).items() if not error]
        versions |= dict.fromkeys(working, soapy.getModuleVersion(path))
        if not working:
            broken.append(path)
    return soapy, dict(sorted(versions.items())), broken


def forget_searches(soapy: ModuleType) -> None:
    """Load again each module that would answer from an earlier search, unless it is in use."""
    in_use = {arguments["driver"] for arguments in tuple(_in_use.values())}
    for path in soapy.listModules():
        names = set(soapy.getLoaderResult(path).keys())
        if driver_class(*names).remembers_search and not names & in_use:
            soapy.unloadModule(path)
            soapy.loadModule(path)


def check_is_radio(profile: Profile) -> None:
    if profile.link is not None:
        raise InputError(f"The profile {profile.name} is a simulation, not a radio.")


def open_driver(profile: Profile, n_rx: int = 0, n_tx: int = 0) -> tuple[Driver, str | None]:
    """The radio that the profile names, and its serial number. End with `close_device`."""
    soapy, installed, _ = load_drivers()
    forget_searches(soapy)
    known = driver_class(profile.driver)
    if known.one_per_process and not profile.is_remote:
        _check_no_other_is_open(profile)
    arguments = known.opening_arguments(profile, n_rx, n_tx)
    with messages.collected() as said:
        try:
            found = [dict(answer) for answer in soapy.Device.enumerate(_as_text(arguments))]
            identity.check_first_found(arguments, found)
            if calls.crashed and found and not profile.is_remote:
                arguments = arguments | known.reopening_arguments(found[0])
            device = soapy.Device(_as_text(arguments))
        except (RuntimeError, IndexError) as error:
            raise _cannot_open(profile, installed, messages.explain(said, str(error))) from None
    _in_use[id(device)] = profile.device
    try:
        driver = recognise(device, profile)
        return driver, identity.confirm_serial(driver, found)
    except BaseException:
        close_device(device)
        raise


def close_device(device: Any) -> None:
    device.__closed__ = True  # Or else the binding would try again after a failure.
    with suppress(RuntimeError):
        type(device).unmake(device)
    _in_use.pop(id(device), None)


def ask_radio(profile: Profile, question: Callable[[Driver], _Answer]) -> _Answer:
    """Open the radio, put a question that changes nothing, and close it again."""

    def ask() -> _Answer:
        driver, _ = open_driver(profile)
        try:
            return question(driver)
        finally:
            close_device(driver.device)

    check_is_radio(profile)
    load_drivers()
    try:
        return crashes.survive(ask)
    except RuntimeError as error:
        raise RadioLostError(f"{profile.name} does not respond: {error}") from None


def _check_no_other_is_open(profile: Profile) -> None:
    for other in tuple(_in_use.values()):
        if other["driver"] == profile.driver and other != profile.device:
            raise InputError(
                f"This driver serves one radio in a process, and {_as_text(other)} is open. Close "
                "that first, or use the second radio from another process."
            )


def _as_text(arguments: dict[str, str]) -> str:
    """Some builds of the binding mishandle a dictionary."""
    return ",".join(f"{key}={value}" for key, value in arguments.items())


def _cannot_open(profile: Profile, installed: Collection[str], problem: str) -> InputError:
    name = profile.device["driver"]
    if name not in installed:
        advice = (
            f"SoapySDR has no driver called {name!r} (installed: "
            f"{', '.join(installed) or 'none'}). "
        ) + driver_advice(name, driver_class(name).installing)
    elif profile.is_remote:
        advice = "Check that SoapySDRServer runs on that host and finds the radio there."
    else:
        advice = driver_class(name).opening_advice(problem)
    return InputError(f"Cannot open the radio {profile.device_string}: {problem} {advice}")


def choose_channels(driver: Driver, n_rx: int, n_tx: int) -> tuple[list[int], list[int]]:
    """The RX and TX channels to stream. One list may be longer than asked, to match the other."""
    device, profile = driver.device, driver.profile
    rx = _usable_channels(device, api.RX, profile.rx, n_rx)
    tx = _usable_channels(device, api.TX, profile.tx, n_tx)
    if n_rx and n_tx:
        if not device.getFullDuplex(api.RX, rx[0]):
            raise InputError(
                "This radio is half duplex: it cannot transmit and receive at once. "
                "Run `tx` on one radio and `rx` on another."
            )
        if driver.habits.equal_channels:
            n_rx = n_tx = max(n_rx, n_tx)
            if min(len(rx), len(tx)) < n_rx:
                raise InputError(
                    f"In full duplex this radio needs as many TX as RX channels, and it offers "
                    f"{len(tx)} TX and {len(rx)} RX. Use one of each, or remove rx_subdev and "
                    "tx_subdev from its device arguments."
                )
    driver.check_use(rx[:n_rx], tx[:n_tx])
    return rx[:n_rx], tx[:n_tx]


def _usable_channels(device: Any, direction: int, settings: Direction, needed: int) -> list[int]:
    """All of a direction's channels, with those that the profile lists first."""
    label = api.LABELS[direction]
    offered = device.getNumChannels(direction)
    if needed and not offered:
        raise InputError(f"This radio cannot {'receive' if label == 'RX' else 'transmit'}.")
    if needed > offered:
        raise InputError(
            f"The {device.getDriverKey()} driver offers {offered} {label} "
            f"channel{'s' * (offered > 1)}, not {needed}. The driver sets this limit, however "
            f"many ports the board has. Use `n_{label.lower()}={offered}`."
        )
    listed = list(settings.channels or range(offered))
    if needed > len(listed) or any(channel >= offered for channel in listed[:needed]):
        raise InputError(
            f"The profile's {label.lower()}.channels must list {needed} of this radio's channels "
            f"0 to {offered - 1}, and it is {listed}."
        )
    channels = dict.fromkeys([*listed, *range(offered)])
    return [channel for channel in channels if channel < offered]


def open_stream(
    driver: Driver, direction: int, channels: list[int], warn: Callable[[str], None]
) -> tuple[Any, dict[str, str]]:
    """Set up the stream, and return it with its arguments. The profile's own come last."""
    profile, side = driver.profile, api.LABELS[direction].lower()
    settings = profile.rx if direction == api.RX else profile.tx
    n_samples = math.ceil(settings.buffer_s * profile.sample_rate_hz)
    arguments = driver.buffer_arguments(direction, len(channels), n_samples)
    if arguments is None and "buffer_s" in settings.model_fields_set:
        warn(f"This driver's buffers cannot be sized with {side}.buffer_s.")
    arguments = arguments or {}
    if profile.is_remote and direction == api.TX:
        arguments |= remote.tx_arguments(profile, len(channels), n_samples)
    for key in driver.ignored_arguments(direction, settings.stream_args):
        warn(f"This driver ignores {key!r} in {side}.stream_args.")
    arguments |= settings.stream_args
    try:
        return driver.device.setupStream(direction, "CF32", channels, arguments), arguments
    except RuntimeError as error:
        if "invalid channel selection" not in str(error):
            raise
        in_order = channels == list(range(len(channels)))
        advice = f"Use `n_{side}=1`." if in_order else "List them from 0 upward."
        raise InputError(
            f"This driver cannot stream the {side}.channels {channels} together. {advice}"
        ) from None

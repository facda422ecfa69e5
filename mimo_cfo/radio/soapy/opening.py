"""Open the device a profile names, and check that it can do what is asked before any streaming."""

import math
from collections.abc import Callable
from types import ModuleType
from typing import Any

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.installing import driver_advice
from mimo_cfo.hw_profiles.profile import Direction, Profile
from mimo_cfo.radio.soapy import api, messages
from mimo_cfo.radio.soapy.binding import load_soapy
from mimo_cfo.radio.soapy.drivers import driver_class
from mimo_cfo.radio.soapy.drivers.base import Driver

_SMALLEST_WINDOW_BYTES = 1 << 16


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


def open_device(profile: Profile) -> Any:
    """Open by argument string: some builds of the binding mishandle a dictionary."""
    if profile.link is not None:
        raise InputError(f"The profile {profile.name} is a simulation, not a radio.")
    soapy, installed, _ = load_drivers()
    arguments = driver_class(profile.driver).opening_arguments(profile) | profile.device
    said: list[str] = []
    messages.listeners.append(said.append)
    try:
        return soapy.Device(profile.model_copy(update={"device": arguments}).device_string)
    except RuntimeError as error:
        name = profile.device["driver"]
        # The cause is often only in the log, as when UHD finds no firmware and so no radio.
        problem = " ".join(f"{text.strip().rstrip('.')}." for text in [*said[-2:], str(error)])
        if name not in installed:
            advice = (
                f"SoapySDR has no driver called {name!r} (installed: "
                f"{', '.join(installed) or 'none'}). "
            ) + driver_advice(name, driver_class(name).installing)
        elif profile.is_remote:
            advice = "Check that SoapySDRServer runs on that host and finds the radio there."
        else:
            advice = driver_class(name).opening_advice(problem)
        raise InputError(
            f"Cannot open the radio {profile.device_string}: {problem} {advice}"
        ) from None
    finally:
        messages.listeners.remove(said.append)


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
    if profile.is_remote and direction == api.TX:  # SoapyRemote would queue seconds of samples.
        n_bytes = n_samples * len(channels) * api.CS16_BYTES
        arguments["remote:window"] = str(max(n_bytes, _SMALLEST_WINDOW_BYTES))
    for key in driver.ignored_arguments(direction, settings.stream_args):
        warn(f"This driver ignores {key!r} in {side}.stream_args.")
    arguments |= settings.stream_args
    try:
        return driver.device.setupStream(direction, "CF32", channels, arguments), arguments
    except RuntimeError as error:
        if "invalid channel selection" not in str(error):
            raise
        raise InputError(
            f"This driver cannot stream the {side}.channels {channels}. List them from 0 upward."
        ) from None

"""Everything that a driver says of an open radio, unjudged, for a bug report."""

from collections.abc import Callable
from typing import Any

from mimo_cfo.radio.soapy import api
from mimo_cfo.radio.soapy.drivers.base import Driver
from mimo_cfo.radio.soapy.radio import Radio


def _answer(question: Callable[..., Any], *arguments: Any) -> Any:
    """A call that fails is worth reporting too, and must not hide the rest."""
    try:
        return question(*arguments)
    except (RuntimeError, ValueError, IndexError) as error:
        return {"error": str(error)}


def identity(driver: Driver) -> dict[str, Any]:
    """What can be asked before anything is set, so also of a radio that refuses its settings."""
    device = driver.device
    return {
        "driver_key": _answer(device.getDriverKey),
        "hardware_key": _answer(device.getHardwareKey),
        "hardware_info": _answer(lambda: dict(device.getHardwareInfo())),
        "rx_channels": _answer(device.getNumChannels, api.RX),
        "tx_channels": _answer(device.getNumChannels, api.TX),
        "clock_sources": _answer(device.listClockSources),
        "time_sources": _answer(device.listTimeSources),
    }


def settings(radio: Radio) -> dict[str, Any]:
    """Of a radio that is set up to receive."""
    driver, device = radio.driver, radio.driver.device
    return {
        "clock_source": _answer(device.getClockSource),
        "time_source": _answer(device.getTimeSource),
        "reference_clock_hz": _answer(driver.reference_hz),
        "master_clock_hz": _answer(device.getMasterClockRate),
        "sensors": _answer(_sensors, device),
        "rx": [_channel(driver, channel) for channel in radio.sides[api.RX].channels],
        "rx_stream_args": radio.stream_arguments[api.RX],
    }


def _channel(driver: Driver, channel: int) -> dict[str, Any]:
    device, where = driver.device, (api.RX, channel)
    return {
        "channel": channel,
        "sample_rate_hz": _answer(device.getSampleRate, *where),
        "tuned_hz": _answer(driver.tuned_hz, *where),
        "bandwidth_hz": _answer(device.getBandwidth, *where),
        "gain_db": _answer(driver.gain_db, *where),
        "antenna": _answer(device.getAntenna, *where),
        "sensors": _answer(_sensors, device, *where),
    }


def _sensors(device: Any, *where: int) -> dict[str, Any]:
    """Only those of locks. Others give the user's position, or disturb a LimeSDR's chip."""
    names = [name for name in device.listSensors(*where) if name.endswith("locked")]
    return {name: _answer(device.readSensor, *where, name) for name in names}

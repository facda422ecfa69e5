"""The time from Ctrl-C to a stopped TX stream, for each command that transmits."""

import signal
import tempfile
import time
from pathlib import Path

from tests.support.command import start, wait_until
from tests.support.soapy import device_args, driver_environment, read_events

_COMMANDS = (("tx",), ("loopback", "--frames", "100k"), ("rx", "--no-gui", "--transmit"))
_RATES = ("1M", "20M")
_ROUNDS = 3
_ON_AIR_S = 1.0


def _silence_s(command: tuple[str, ...], rate: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        events = Path(folder) / "events.jsonl"
        device = device_args(log=events, gain_db=-15, noise_dbfs=-54)
        process = start(
            *command, "--device", device, "--sample-rate", rate, env=driver_environment()
        )
        wait_until(lambda: read_events(events, "burst"))
        time.sleep(_ON_AIR_S)
        asked_s = time.monotonic()
        process.send_signal(signal.SIGINT)
        process.communicate()
        return float(read_events(events, "deactivate_tx")[-1]["monotonic_s"] - asked_s)


def run() -> None:
    for command in _COMMANDS:
        for rate in _RATES:
            worst_s = max(_silence_s(command, rate) for _ in range(_ROUNDS))
            print(f"{' '.join(command)} at {rate}S/s: silent after {worst_s:.2f} s at worst")

import json
from itertools import count
from types import SimpleNamespace

import pytest

from mimo_cfo.cli.main import main
from mimo_cfo.instrument import transceiver
from mimo_cfo.transmitter.stream import frame_stream
from tests.support.soapy import device_args


@pytest.fixture
def log(tmp_path):
    return tmp_path / "events.jsonl"


@pytest.fixture
def run(tmp_path, capsys):
    """Run `mimo-cfo loopback` with few, short frames."""

    def run_(*flags):
        path = tmp_path / "result.json"
        short = ["--frames", 10, "--payload-symbols", 4, "--frame-period", 8192]
        with pytest.raises(SystemExit) as ending:
            main(list(map(str, ["loopback", *short, "--json", path, *flags])))
        out, err = capsys.readouterr()
        result = SimpleNamespace(status=ending.value.code, out=out, err=err)
        if result.status != 2:
            result.json = json.loads(path.read_text())
            result.causes = [fault["cause"] for fault in result.json["faults"]]
            result.failed = [c["name"] for c in result.json["checks"] if not c["passed"]]
            result.gains = [step["tx_gain_db"] for step in result.json["gain_steps"]]
            path.unlink()
        return result

    return run_


@pytest.fixture
def run_radio(run, soapy_driver, log):
    """The same on the test driver, whose defaults here give 25 dB of SNR at the lowest gain."""

    def run_(*flags, **arguments):
        usual = {"paced": 0, "buffer_ms": 30, "gain_db": -15, "noise_dbfs": -54, "log": log}
        return run("--sample-rate", "1M", "--device", device_args(**usual | arguments), *flags)

    return run_


@pytest.fixture
def spoil_bursts(monkeypatch):
    """Have `spoil(number, arrays)` give what the simulated cable sends of each burst, from 1 on."""

    def install(spoil):
        numbers = count(1)

        def spoilt(waveform, n_frames=None, own=None):
            arrays = frame_stream(waveform, n_frames, own)
            return spoil(next(numbers), list(arrays)) if n_frames else arrays

        monkeypatch.setattr(transceiver, "frame_stream", spoilt)

    return install

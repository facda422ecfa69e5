"""A calibration written by hand, against ports whose gain, delay and phase are known."""

import json

import numpy as np
import pytest

import mimo_cfo
from mimo_cfo.cli.app import run
from mimo_cfo.common.errors import InputError
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.soapy import device_args

PORTS = "cable_gain_db=0:-3,cable_phase_deg=0:130,cable_delay_samples=0:1.5"
pytestmark = pytest.mark.filterwarnings("error:The calibration")


@pytest.fixture
def saved(tmp_path):
    def save(tx=1, **changes):
        first = {"tx": 0, "gain_db": 0, "delay_s": 0, "phase_deg": 0}
        stored = {
            "calibration_version": 1,
            "ports": [first, {"tx": tx, "gain_db": -3, "delay_s": 75e-9, "phase_deg": 130}],
            "source_name": "Simulated cable",
            "sample_rate_hz": 20e6,
            "frequency_hz": 2.45e9,
            "correction_ppm": 0,
            "conditions": {"rx_gain_db": 0, "tx_gain_db": 0},
        }
        (tmp_path / "c.json").write_text(json.dumps(stored | changes))
        return tmp_path / "c.json"

    return save


def assert_alike(channel):
    """Both cables have one response across the band, to 2 % rms."""
    assert np.mean(np.abs(channel[..., 1, 1, :] / channel[..., 0, 0, :] - 1) ** 2) < 0.02**2


def test_rx_takes_it_out_of_the_channel_the_log_and_the_summary_but_not_the_samples(
    saved, tmp_path
):
    def receive(name, *flags):
        files = {"channels": "npy", "log": "jsonl", "summary": "json", "record": "sigmf-meta"}
        outputs = [f"--{flag}={tmp_path / name}.{suffix}" for flag, suffix in files.items()]
        link = ["--profile", "sim-cable", "--sim", PORTS, "--frames", "5"]
        assert run(["rx", "--no-gui", *link, *outputs, *flags]) == 0
        phase_rad = json.loads((tmp_path / f"{name}.jsonl").read_text().split("\n")[3])
        return phase_rad["phase_rx_rad"][1], json.loads((tmp_path / f"{name}.json").read_text())

    raw_rad, raw = receive("raw")
    left_rad, summary = receive("cal", "--calibration", str(saved()))
    assert (np.degrees(raw_rad), np.degrees(left_rad)) == pytest.approx((130, 0), abs=0.5)
    assert_alike(np.load(tmp_path / "cal.npy")["channel"])
    assert summary["delay_spread_s"] < 5e-9 < 30e-9 < raw["delay_spread_s"]
    assert summary["capacity_bit_per_s_hz"] == pytest.approx(raw["capacity_bit_per_s_hz"], abs=1e-3)
    assert (raw["calibration"], summary["calibration"]) == (None, str(saved()))
    assert summary["warnings"] == []
    samples = [(tmp_path / f"{name}.sigmf-data").read_bytes() for name in ("raw", "cal")]
    assert samples[0] == samples[1]

    replay = mimo_cfo.read_frames(tmp_path / "raw.sigmf-meta", calibration=saved(), arrays=True)
    next(replay)
    assert_alike(replay.arrays.channel)


def test_the_users_own_payload_is_calibrated_with_the_channel(saved):
    waveform = Waveform(payload="own", payload_symbols=2)
    grid = np.exp(2j * np.pi * np.random.default_rng(0).random((2, 1, 896))).repeat(2, axis=1)
    with mimo_cfo.Instrument("sim-cable", waveform, sim=PORTS, calibration=saved()) as link:
        link.transmit(payload=grid)
        arrays = link.measure(3, arrays=True).arrays[1]
    assert np.nanmean(np.abs(arrays.constellation - grid) ** 2) < 10**-2.8
    first, second = arrays.payload_samples
    assert np.var(first - second) < 0.003 * np.var(first)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"frequency_hz": "915M"}, "`frequency_hz` at 2.45 GHz, and this run has 915 MHz"),
        ({"rx_gain_db": -6}, "`rx_gain_db` at 0 dB, and this run has -6 dB"),
        ({"tx_gain_db": -6}, "`tx_gain_db` at 0 dB"),
        ({"correction_ppm": 2}, "`correction_ppm` at 0 ppm, and this run has 2 ppm"),
    ],
)
def test_a_live_change_warns_once(saved, change, words):
    with mimo_cfo.Instrument("sim-cable", calibration=saved()) as link:
        link.transmit()
        link.measure(2)
        with pytest.warns(UserWarning, match=words) as warned:
            link.set(**change)
            link.measure(2)
        assert len(warned) == len(link.measure(2).summary["warnings"]) == 1


def test_behind_a_splitter_the_tx_gain_does_not_matter(saved):
    with mimo_cfo.Instrument("sim-cable", calibration=saved(tx=0)) as link:
        link.transmit(tx_gain_db=-6)
        assert link.measure(2).summary["warnings"] == []


def test_another_radio_is_named(saved, soapy_driver):
    conditions = {"driver": "cfotest", "serial": "A1", "rx_gain_db": 30}
    path = saved(sample_rate_hz=1e6, conditions=conditions)
    with pytest.warns(UserWarning, match="on the radio cfotest A1, and .* cfotest B2") as warned:
        radio = {"device": device_args(serial="B2"), "sample_rate_hz": 1e6}
        mimo_cfo.receive_frames(**radio, calibration=path).close()
    assert sum("calibration" in str(warning.message) for warning in warned) == 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"calibration_version": None}, "is not a calibration"),
        ({"calibration_version": 2}, "Upgrade"),
        ({"ports": []}, "has 0 RX port"),
        ({"ports": 3}, "damaged"),
        ({"ports": [{"tx": 0}]}, "damaged. It has no 'gain_db'"),
        ({"ports": [{"tx": 0, "gain_db": 1e9, "delay_s": 0, "phase_deg": 0}]}, "No port has"),
        ({"sample_rate_hz": "fast"}, "damaged"),
    ],
)
def test_a_bad_file_is_refused(saved, changes, words):
    with pytest.raises(InputError, match=words):
        mimo_cfo.receive_frames("sim-cable", calibration=saved(**changes))


def test_it_is_never_overwritten(saved, capsys):
    path = str(saved())
    flags = ["--calibration", path, "--summary", path, "--force", "--frames", "1"]
    assert run(["rx", "--no-gui", *flags]) == 2
    assert "is an input of this run" in capsys.readouterr().err

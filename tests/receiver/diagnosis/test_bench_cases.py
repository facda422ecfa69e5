"""Conditions from benches and public reports through the command line, and the guides' examples."""

import json
import re
import shlex
from dataclasses import replace
from pathlib import Path

import pytest

from mimo_cfo.cli.main import main
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.benches import Bench, Interferer

DOCS = Path(__file__).parents[3] / "docs"
GUIDE = (DOCS / "over-the-air.md").read_text()
CABLES = Bench(frames=6, snr_db=25)
QUIET = replace(CABLES, snr_db=35)
DENSE = replace(QUIET, waveform=Waveform(modulation="16qam"))
ROOM = replace(CABLES, spread_samples=1.0, seed=3)
SINGLE = replace(CABLES, waveform=Waveform(n_tx=1), n_rx=1)
CASES = {
    "clean": (CABLES, None, ""),
    "steep filter": (replace(SINGLE, rx_filter=(15, 0.41)), None, ""),
    "carrier leakage": (replace(DENSE, leakage_dbc=-20), None, ""),
    "busy Wi-Fi": (
        replace(CABLES, frames=16, interferer=Interferer(25, 0.4), level_dbfs=-45),
        "interference",
        "25 dB above",
    ),
    "tuned apart": (replace(CABLES, cfo_hz=2e6), "tuned_apart", "2 MHz apart"),
    "cheap crystals": (replace(CABLES, cfo_hz=174e3, rate_hz=2.5e6), "tuned_apart", "174 kHz"),
    "line of sight": (replace(CABLES, distance_m=2, snr_db=30), "ill_conditioned", "wider"),
    "moving": (replace(ROOM, doppler_hz=68, rate_hz=2.5e6), "channel_motion", "still"),
    "fast fading": (
        replace(SINGLE, frames=20, spread_samples=3, doppler_hz=300, rate_hz=7.68e6),
        "channel_motion",
        "still",
    ),
    "late RX": (replace(CABLES, rx_lags=(0, 100)), "skew", "RX 1 is 100 samples late"),
    "late TX": (replace(ROOM, tx_lags=(0, 100)), "skew", "TX 1 is"),
    "near carriers": (replace(CABLES, tx_offsets_hz=(0, 200)), "separate_carriers", "Hz apart"),
    "far carriers": (replace(CABLES, tx_offsets_hz=(0, 5e3)), "separate_carriers", "Hz apart"),
    "cable off": (replace(QUIET, tx_gains_db=(0, -40)), "tx_unheard", "TX 1"),
    "two senders": (
        replace(CABLES, frames=12, second_sender=(6, -7350, 5000)),
        "second_transmitter",
        "6 dB below",
    ),
    "echoes": (replace(ROOM, spread_samples=20, snr_db=30), "delay_spread", "Lower --sample-rate"),
    "image": (replace(QUIET, rx_iq=(2, 0)), "iq_imbalance", "RX . has an IQ image at -19 dB"),
    "late Q": (replace(DENSE, q_lags=(0, 0.25)), "iq_imbalance", "RX ., Q is 0.25 samples behind"),
    "very late Q": (replace(CABLES, q_lags=(0, 1)), "iq_imbalance", "Q is 1.0. samples behind"),
    "Q copies I": (replace(CABLES, rx_iq=(0, -90)), "iq_imbalance", "No calibration helps"),
    "offset LO": (
        replace(DENSE, rx_iq=(2, 0), rx_lo_offset=1e-3),
        "iq_imbalance",
        "-19 dB.*off centre",
    ),
    "mirrored RX": (replace(CABLES, mirrored=("rx", 1)), "swapped_iq", "^RX 1 has"),
    "mirrored TX": (replace(CABLES, mirrored=("tx", 0)), "swapped_iq", "^TX 0 has"),
    "overdriven TX": (replace(QUIET, back_off_db=1), "compression", "--tx-gain"),
    "overdriven mixer": (replace(DENSE, second_order=0.24), "compression", "Lower --rx-gain"),
    "TX wraps": (replace(QUIET, tx_wrap=2.1), "clipping", "TX's numbers wrap"),
    "RX wraps": (replace(QUIET, rx_wrap=2.1), "clipping", "RX's numbers wrap"),
    "spur": (replace(DENSE, rx_spur=(-25, 0.05)), "phase_noise", "spurs 1 MHz"),
    "weak": (replace(CABLES, snr_db=-8), "low_snr", "Raise --rx-gain"),
    "few counts": (replace(DENSE, bits=8, level_dbfs=-46), "low_level", "Raise --rx-gain"),
    "narrow filter": (replace(DENSE, tx_filter=(7, 0.25)), "narrow_filter", "about 10 MHz"),
    "DC notch": (replace(QUIET, notch=0.0025), "narrow_filter", "DC. It is about (9.|1[012]0) kHz"),
    "sag": (replace(DENSE, tx_gain_change=("sag", 2, 6000)), "gain_change", "sags by 1.[45] dB"),
    "step": (replace(DENSE, rx_gain_change=("step", 3, 7000)), "gain_change", "steps by 3.. dB"),
    "ripple": (replace(DENSE, tx_gain_change=("ripple", 3, 100)), "gain_change", "at 200 kHz"),
}
"""Each link, the only cause that it may get, and a pattern in that finding's message."""


def summary(tmp_path, *flags):
    path = tmp_path / "summary.json"
    with pytest.raises(SystemExit) as ending:
        main(["rx", *map(str, flags), "--no-gui", "--summary", str(path), "--force"])
    assert ending.value.code == 0
    return json.loads(path.read_text())


@pytest.mark.parametrize("name", CASES)
def test_a_case_gets_its_cause_and_no_other(tmp_path, name):
    bench, cause, pattern = CASES[name]
    bench.samples().T.tofile(path := tmp_path / "case.cf32")
    flags = ["--sample-rate", bench.rate_hz, "--n-rx", bench.n_rx, "--n-tx", bench.waveform.n_tx]
    findings = summary(tmp_path, path, *flags, "--modulation", bench.waveform.modulation)[
        "findings"
    ]
    assert [finding["cause"] for finding in findings] == [cause] * bool(cause)
    assert all(re.search(pattern, finding["message"]) for finding in findings), findings


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("second_order_dbc", "compression"),
        ("tx_wrap_db", "clipping"),
        ("tx_sag_db", "gain_change"),
        ("spur_dbc", "phase_noise"),
        ("adc_bits", "low_level"),
        ("filter_bandwidth", "narrow_filter"),
        ("dc_notch_hz", "narrow_filter"),
        ("tx_q_lag_samples", "iq_imbalance"),
        ("swapped_iq_rx", "swapped_iq"),
    ],
)
def test_a_fault_that_the_simulators_page_offers_is_named(tmp_path, setting, cause):
    (link,) = re.findall(rf"`--sim ({setting}=.*)` \|", (DOCS / "simulator.md").read_text())
    findings = summary(tmp_path, "--profile", "sim-cable", "--sim", link, "--frames", 4)["findings"]
    assert [finding["cause"] for finding in findings] == [cause]


def simulate(tmp_path, payload, layout):
    link = f"channel=line_of_sight,{layout},snr_db=20,cfo_hz=49k,clock_error_ppm=20"
    flags = ["--profile", "sim-cable", "--sample-rate", "5M", "--frequency", "2.45GHz"]
    return summary(tmp_path, *flags, "--payload", payload, "--sim", link, "--frames", 6)


@pytest.mark.parametrize("distance_m", [1, 2])
def test_the_guides_first_attempt_works_with_antennas_on_the_radios_ports(tmp_path, distance_m):
    commands = [shlex.split(line) for line in re.findall(r"mimo-cfo [rt]x --profile .*", GUIDE)[:2]]
    (payload,) = {command[command.index("--payload") + 1] for command in commands}
    result = simulate(tmp_path, payload, f"distance_m={distance_m},antenna_spacing_m=0.04")
    assert (result["ber"], result["findings"]) == (0, [])


def test_the_guides_spacings_separate_two_streams(tmp_path):
    layouts = re.findall(r"^\| (\d) m \| (\d+) cm \|$", GUIDE, re.MULTILINE)
    assert layouts
    for distance_m, spacing_cm in layouts:
        layout = f"distance_m={distance_m},antenna_spacing_m={int(spacing_cm) / 100}"
        result = simulate(tmp_path, "spatial", layout)
        assert (result["ber"], result["findings"]) == (0, [])
        assert max(result["evm_db"]) < -19

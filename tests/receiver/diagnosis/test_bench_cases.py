"""The shared bench cases through the command line, and the over-the-air guide in simulation."""

import json
import re
import runpy
import shlex
from pathlib import Path

import pytest

from mimo_cfo.cli.main import main

GUIDE = (Path(__file__).parents[3] / "docs/over-the-air.md").read_text()
# The three longest cases are left out for time: clean-pll, wifi and wifi-strong.
CASES = (
    "clean wifi-busy tuned-apart cheap-crystals line-of-sight moving steep-filter rx-late tx-late "
    "carriers-200 carriers-5k cable-off two-senders echoes iq-imbalance overdriven-tx weak"
)


def summary(tmp_path, *flags):
    path = tmp_path / "summary.json"
    with pytest.raises(SystemExit) as ending:
        main(["rx", *map(str, flags), "--no-gui", "--summary", str(path), "--force"])
    assert ending.value.code == 0
    return json.loads(path.read_text())


@pytest.mark.parametrize("name", CASES.split())
def test_a_bench_case_gets_its_cause_and_no_other(shared_data, tmp_path, name):
    bench = runpy.run_path(str(shared_data / "cases/bench.py"))
    case = bench["CASES"][name]()
    path = bench["write"](case, tmp_path / "case.sigmf-meta")
    findings = summary(tmp_path, path, *case.flags)["findings"]
    assert [finding["cause"] for finding in findings] == [case.cause] * bool(case.cause)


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

"""Each figure against the value that the test driver or the simulated cable was set to."""

import cmath
import json
import math
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from mimo_cfo.transmitter.frame import ANTENNA_RMS, frame_burst
from mimo_cfo.transmitter.waveform import Waveform

ROOT = Path(__file__).parents[2]
FRAME_DBFS = 20 * math.log10(ANTENNA_RMS)


def image_db(gain_db, phase_deg):
    q = cmath.rect(10 ** (gain_db / 20), math.radians(phase_deg))
    return 20 * math.log10(abs(1 - q) / abs(1 + q))


def test_ports_of_a_radio(run_radio):
    result = run_radio(
        *("--frames", 20),
        gain_db=-12,
        port_gain_db="0:-3",
        noise_dbfs=-64,
        crosstalk_db=-27,
        delay="2:2.3",
        phase_deg="150:-140",
        dc_dbfs=-41,
    )
    assert (result.status, result.gains) == (0, [0])
    first, second = result.json["ports"]
    assert (first["tx"], second["tx"]) == (0, 1)
    assert first["gains_db"] == [approx(-12, abs=0.1), approx(-39, abs=0.5)]
    assert second["gains_db"] == [approx(-42, abs=0.5), approx(-15, abs=0.1)]
    assert second["crosstalk_db"] == approx(-27, abs=0.5)
    assert second["skew_samples"] == approx(0.3, abs=0.01)
    assert second["phase_deg"] == approx(70, abs=0.3)
    assert second["phase_wander_deg"] < 0.5
    assert first["dc_dbfs"] == approx(-41, abs=0.1)
    assert second["snr_db"] == approx(FRAME_DBFS - 15 + 64, abs=0.3)
    assert first["image_db"] < -60
    peak_dbfs = 20 * np.log10(np.abs(frame_burst(Waveform(payload_symbols=4))[0]).max()) - 12
    assert peak_dbfs - 3 < result.json["peak_dbfs"][0] < peak_dbfs + 1


@pytest.mark.parametrize(("gain_db", "phase_deg"), [(0.3, 2), (0, 0.5), (-1.5, 0)])
def test_iq_image(run, gain_db, phase_deg):
    link = f"iq_gain_db={gain_db},iq_phase_deg={phase_deg},delay_samples=7.4,cfo_hz=60"
    result = run("--sim", link, "--max-evm", -30)
    expected = image_db(gain_db, phase_deg)
    assert [port["image_db"] for port in result.json["ports"]] == approx([expected] * 2, abs=0.7)
    assert ("image_db" in result.failed) == (expected > -25)


def test_evm_and_ber_follow_the_noise(run):
    result = run("--sim", "snr_db=7", "--frames", 40)
    assert result.json["tx_gain_db"] == 0
    assert (result.status, result.causes) == (1, ["low_snr"])
    assert "--tx-gain" in result.out
    snr = 10**0.7 * 1024 / 895  # The payload's power lies on 895 of the subcarriers.
    assert result.json["evm_db"] == approx([-10 * math.log10(snr)] * 2, abs=0.4)
    assert result.json["ber"] == approx(0.5 * math.erfc(math.sqrt(snr / 2)), rel=0.3)


@pytest.mark.parametrize("delay_samples", [0, 65_000.5])
def test_offsets_span_the_range_and_are_recovered_at_any_latency(run, delay_samples):
    result = run("--sim", f"delay_samples={delay_samples}", "--frames", 23)
    offsets = result.json["offsets"]
    assert result.status == 0
    injected = [offset["injected_hz"] for offset in offsets]
    assert (min(injected), max(injected)) == (-1.25e6, 1.25e6)
    assert [offset["measured_hz"] for offset in offsets] == approx(injected, abs=3)
    assert sum(offset["sent"] for offset in offsets) == 23


def test_the_offsets_really_are_in_the_samples_sent(run_radio, tmp_path):
    capture = tmp_path / "sent.cf32"
    result = run_radio("--n-tx", 1, capture=capture)
    sent, frame = np.fromfile(capture, np.complex64), frame_burst(Waveform(n_tx=1))[0, :4096]
    sounding = np.flatnonzero(sent)
    starts = sounding[np.diff(sounding, prepend=-9999) > 1000][-14:-4]  # then a point
    products = np.array([sent[start:][:4096] * frame.conj() for start in starts])
    turns = np.sum(products[:, 1:] * products[:, :-1].conj(), axis=1)
    injected = [offset["injected_hz"] for offset in result.json["offsets"]]
    assert np.angle(turns) / (2 * np.pi) * 1e6 == approx(injected, abs=0.5)


def test_an_offset_of_the_radios_own_fails_even_if_it_equals_an_injected_one(run):
    result = run("--sim", "cfo_hz=-9765.625")
    errors = [offset["worst_error_hz"] for offset in result.json["offsets"]]
    assert errors == approx([-9765.625] * 10, abs=3)
    assert (result.failed, result.causes) == (["cfo_error_hz"], ["cfo"])


def test_a_radio_with_seconds_of_buffer_is_waited_for(run_radio):
    result = run_radio("--sample-rate", "100k", buffer_ms=2500)
    assert result.status == 0


def test_lost_frames_are_counted_at_their_offset(run, spoil_bursts):
    def lose_first(number, arrays):
        return [0 * arrays[0], *arrays[1:]] if number in (3, 7) else arrays

    spoil_bursts(lose_first)
    result = run("--sim", "snr_db=56", "--frames", 20)
    assert result.gains == [-30]
    assert [offset["lost"] for offset in result.json["offsets"]] == [0, 1, 0, 0, 0, 1, 0, 0, 0, 0]
    assert (result.failed, result.causes) == (["frames_lost"], ["losing"])
    spoil_bursts(lose_first)
    assert run("--sim", "snr_db=56", "--frames", 20, "--max-lost", 2).status == 0


@pytest.mark.parametrize(("delay", "skew"), [("0:40", 40), ("0:1020", 1020), ("300:0", -300)])
def test_channels_that_slipped_are_not_taken_for_a_missing_cable(run_radio, delay, skew):
    result = run_radio(delay=delay)
    assert result.causes == ["skew"]
    assert result.json["ports"][1]["skew_samples"] == approx(skew, abs=0.02)
    gains_db = [port["gains_db"][port["rx"]] for port in result.json["ports"]]
    assert gains_db == approx([result.json["tx_gain_db"] - 15] * 2, abs=0.3)


def test_a_slip_or_a_phase_step_in_one_frame_shows(run, spoil_bursts):
    """One frame in five slips on a LimeSDR, and some radios step their phase by 90 degrees."""

    def altered(number, arrays):
        head = arrays[0].copy()
        head[1] = 1j * np.roll(head[1], 3)
        return [head] if number == 11 else arrays

    spoil_bursts(altered)
    result = run("--sim", "snr_db=56", "--frames", 11)
    port = result.json["ports"][1]
    assert (port["skew_samples"], port["worst_skew_samples"]) == approx((0, 3), abs=0.02)
    assert port["phase_wander_deg"] == approx(90, abs=1)
    assert "3 samples late in some frames" in result.out


def test_one_tx_split_to_two_rx(run_radio):
    result = run_radio("--n-tx", 1, "--n-rx", 2, wiring="0:0", phase_deg="0:-33")
    assert result.status == 0
    assert result.json["ports"][1]["phase_deg"] == approx(-33, abs=0.5)


def layout(value, path=""):
    """Every key's path, with the kind of value under it."""
    if isinstance(value, dict):
        return {item for key in value for item in layout(value[key], f"{path}.{key}")}
    if isinstance(value, list):
        return {item for element in value for item in layout(element, f"{path}[]")}
    return {(path, float if type(value) is int else type(value))}


def test_the_json_keeps_every_field_of_version_1_and_the_manual_lists_them(run):
    stored = json.loads((ROOT / "tests/stored/loopback-v1.json").read_text())
    written = run("--sim", "crosstalk_db=-15,cfo_hz=500").json
    assert written["loopback_version"] == stored["loopback_version"] == 1
    assert layout(stored) <= layout(written)
    page = (ROOT / "docs/cable-test.md").read_text()
    keys = [*written, *written["ports"][0], *written["offsets"][0]]
    assert [key for key in keys if f"`{key}`" not in page] == []


@pytest.mark.parametrize("ppm", [20, -100, 180])
def test_a_clock_error_is_neither_noise_nor_cross_talk(run, ppm):
    result = run(
        "--sim", f"clock_error_ppm={ppm}", "--payload-symbols", 11, "--frame-period", 16384
    )
    assert (result.status, result.causes) == (0, [])
    assert [port["snr_db"] for port in result.json["ports"]] == approx([25, 25], abs=0.7)

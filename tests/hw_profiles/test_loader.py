from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from mimo_cfo.cli.profiles import profiles
from mimo_cfo.common.errors import InputError
from mimo_cfo.hw_profiles.loader import builtin_names, load_profile, profile_text, resolve_profile
from mimo_cfo.hw_profiles.profile import Habits

EXAMPLE = Path(__file__).with_name("version1.toml")


def run_profiles(*arguments):
    app = typer.Typer()
    app.command()(profiles)
    return CliRunner().invoke(app, arguments, catch_exceptions=False).output


def test_the_command_lists_every_profile():
    listed = [line.split()[0] for line in run_profiles().splitlines()[1:-2]]
    assert " ".join(listed) == (
        "b200 b205mini b210 bladerf2 hackrf limesdr limesdr-mini n310 pluto rtlsdr sim-air "
        "sim-board sim-cable usdr x310 x310-pair x410 xtrx"
    )


@pytest.mark.parametrize("name", builtin_names())
def test_a_printed_profile_loads_as_the_same_profile(tmp_path, name):
    (tmp_path / f"{name}.toml").write_text(run_profiles(name))
    assert load_profile(tmp_path / f"{name}.toml") == load_profile(name)
    assert ("not yet run on hardware" in profile_text(name)) == (load_profile(name).link is None)


@pytest.mark.parametrize("name", ["x310", "n310"])
def test_the_sample_rate_divides_the_master_clock_evenly(name):
    profile = load_profile(name)
    assert float(profile.device["master_clock_rate"]) / profile.sample_rate_hz % 2 == 0


def test_the_stored_version_2_example_loads():
    profile = resolve_profile(str(EXAMPLE.parents[1] / "stored/profile-v2.toml"), None, n_rx=1)
    assert (profile.correction_ppm, profile.rx.buffer_s, profile.rx.gain_db) == (-1.25, 0.25, 30)
    assert profile.waveform == {"n_tx": 1, "modulation": "16qam"}


def test_the_stored_version_1_example_loads():
    profile = load_profile(EXAMPLE)
    assert (profile.name, profile.sample_rate_hz, profile.n_rx) == ("bench", 12.5e6, 1)
    assert profile.device_string == "driver=uhd,master_clock_rate=200000000"
    assert profile.rx.stream_args == {"spp": "1000", "underflow": "false"}
    assert (profile.rx.channels, profile.rx.bandwidth_hz, profile.tx.gain_db) == ((1, 0), 10e6, -3)
    assert (profile.habits.settle_s, profile.habits.equal_channels) == (0.25, False)


def test_with_no_radio_named_the_link_is_simulated():
    assert resolve_profile(None, None) == load_profile("sim-air")
    cable = load_profile("sim-cable").link
    assert (cable.channel, cable.snr_db, cable.cfo_hz, cable.clock_error_ppm) == ("cable", 35, 0, 0)


def test_flags_override_only_what_they_name():
    profile = resolve_profile(
        "b210", "serial=31A, num_recv_frames=64", sample_rate_hz=5e6, rx_gain_db=0, n_rx=1
    )
    assert (profile.sample_rate_hz, profile.rx.gain_db, profile.n_rx) == (5e6, 0, 1)
    assert (profile.frequency_hz, profile.rx.antenna, profile.tx.gain_db) == (2.45e9, "RX2", 45)
    assert profile.device == load_profile("b210").device | {
        "serial": "31A",
        "num_recv_frames": "64",
    }


def test_gains_act_on_the_simulated_link():
    link = resolve_profile("sim-cable", None, rx_gain_db=6, tx_gain_db=-10).link
    assert (link.gain_db, link.snr_db) == (-4, 25)


@pytest.mark.parametrize("device", ["driver=lime", "driver=remote,remote=lab,remote:driver=lime"])
def test_a_device_alone_takes_its_drivers_habits_and_nothing_of_a_model(device):
    profile = resolve_profile(None, device)
    assert profile.habits == load_profile("limesdr").habits != Habits()
    assert profile.device_string == device
    assert (profile.rx.antenna, profile.tx.gain_db, profile.clock_source) == (None, None, None)


def test_a_device_alone_gets_a_rate_and_band_that_its_driver_has():
    profile = resolve_profile(None, "driver=rtlsdr")
    assert (profile.sample_rate_hz, profile.frequency_hz, profile.n_rx) == (2.4e6, 915e6, 1)
    assert resolve_profile(None, "driver=airspy").habits == Habits()


def test_a_file_needs_only_the_habits_that_differ_from_its_drivers(tmp_path):
    (tmp_path / "mini.toml").write_text('device.driver = "lime"\nhabits.settle_s = 0.5')
    profile = load_profile(tmp_path / "mini.toml")
    assert (profile.name, profile.habits.settle_s, profile.habits.gap_inside_read) == (
        "mini",
        0.5,
        True,
    )


@pytest.mark.parametrize("device", ["remote=lab", "driver=remote,remote=lab"])
def test_a_profile_moves_behind_soapyremote(device):
    assert resolve_profile("x310", device).device == {
        "driver": "remote",
        "remote": "lab",
        "remote:driver": "uhd",
        "remote:type": "x300",
        "master_clock_rate": "200000000",
    }


@pytest.mark.parametrize(
    ("profile", "device", "overrides", "message"),
    [
        ("b201", None, {}, "Did you mean 'b210'"),
        ("lime", None, {}, "Did you mean 'limesdr'"),
        ("", None, {}, "Choose from b200, "),
        ("x" * 5000, None, {}, "No profile or file"),
        ("no/such.toml", None, {}, "does not exist"),
        ("/", None, {}, "Is a directory"),
        (None, "uhd", {}, "key=value pairs"),
        (None, "", {}, "must name a driver"),
        (None, "serial=1", {}, "must name a driver"),
        (None, "driver=remote", {}, "remote=HOST"),
        ("sim-air", "driver=uhd", {}, "takes no `device`"),
        (None, None, {"n_rx": 9}, "n_rx cannot be 9"),
        (None, None, {"sample_rate_hz": 20.0}, "sample_rate_hz cannot be 20.0"),
        ("b210", None, {"tx_gain_db": float("nan")}, "tx.gain_db cannot be nan"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_choice_is_explained(profile, device, overrides, message):
    with pytest.raises(InputError, match=message):
        resolve_profile(profile, device, **overrides)


def test_a_recording_given_as_a_profile_is_refused_at_once(tmp_path):
    (tmp_path / "capture").write_bytes(bytes(2 << 20))
    with pytest.raises(InputError, match="too large for a profile"):
        load_profile(tmp_path / "capture")

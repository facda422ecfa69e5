import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.units import format_si, parse_count, parse_hz, parse_setting, split_list

seeded = settings(derandomize=True, database=None, deadline=None)
frequencies = st.floats(1e-6, 1e12) | st.floats(-1e12, -1e-6) | st.just(0.0)


@pytest.mark.parametrize(
    ("text", "hz"),
    [
        ("20e6", 20e6),
        ("20M", 20e6),
        ("20 MS/s", 20e6),
        ("20msps", 20e6),
        ("20MSa/s", 20e6),
        (np.float32(2e6), 2e6),
        (np.array(5), 5),
        ("2.45GHz", 2.45e9),
        ("1.001k", 1001),
        (" .5\N{NO-BREAK SPACE}kHz\r\n", 500),
        ("\N{MINUS SIGN}12k", -12e3),
    ],
)
def test_usual_spellings(text, hz):
    assert parse_hz(text) == hz


@pytest.mark.parametrize("text", ["", "M", "nan", "inf", "1e999", "20MM", "2 0", "1__0", "20 dB"])
def test_other_text_is_refused_with_an_example(text):
    with pytest.raises(InputError, match="like 20e6"):
        parse_hz(text)


def test_a_comma_is_never_guessed_at():
    with pytest.raises(InputError, match="point for decimals"):
        parse_hz("2,450 GHz")


@seeded
@given(
    st.decimals(-(10**6), 10**6, places=6),
    st.sampled_from([("", 0), ("k", 3), ("M", 6), ("G", 9)]),
    st.sampled_from(["", " "]),
    st.sampled_from(["", "Hz", "S/s", "sps"]),
    st.sampled_from([str, str.lower, str.upper]),
)
def test_a_prefix_is_exactly_its_power_of_ten(number, prefix, space, unit, case):
    letter, exponent = prefix
    assert parse_hz(case(f"{number:f}{space}{letter}{unit}")) == float(f"{number:f}e{exponent}")


@seeded
@given(frequencies)
def test_what_python_or_the_program_prints_reads_back(hz):
    assert parse_hz(repr(hz)) == hz
    assert parse_hz(format_si(hz, "Hz")) == pytest.approx(hz, rel=1e-5)


@seeded
@given(st.text() | st.text("0123456789.eE+-kMG "))
def test_any_text_gives_a_finite_number_or_an_input_error(text):
    with suppress(InputError):
        assert math.isfinite(parse_hz(text))


@pytest.mark.parametrize(
    ("hz", "text"),
    [(2.45e9, "2.45 GHz"), (-19531.26, "-19.5313 kHz"), (999, "999 Hz"), (0, "0 Hz")],
)
def test_format_si(hz, text):
    assert format_si(hz, "Hz") == text


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("rx_gain_db", "30dB", 30),
        ("dc_dbc", "-45 dBc", -45),
        ("duration_s", "10s", 10),
        ("duration_s", "100ms", 0.1),
        ("duration_s", "2 min", 120),
        ("cfo_hz", "12k", 12e3),
        ("drift_hz_per_s", "2kHz/s", 2e3),
        ("clock_error_ppm", "-20ppm", -20),
        ("iq_phase_deg", "2\N{DEGREE SIGN}", 2),
        ("delay_samples", "1_000", 1000),
        ("ber", "1e-4", 1e-4),
    ],
)
def test_a_setting_takes_the_unit_of_its_name(name, text, value):
    assert parse_setting(name, text) == value


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("duration_s", "10m"),
        ("tx_gain_db", "10dBm"),
        ("snr_db", "1k"),
        ("cfo_hz", None),
        ("cfo_hz", True),
        ("cfo_hz", math.nan),
        ("cfo_hz", 1j),
        ("cfo_hz", 10**400),
    ],
)
def test_a_wrong_unit_or_type_is_refused_by_name(name, value):
    with pytest.raises(InputError, match=f"^{name}: "):
        parse_setting(name, value)


def test_counts_are_whole():
    assert [parse_count(n) for n in ("1k", "1.5k", "1e3", 2.0, "+5")] == [1000, 1500, 1000, 2, 5]
    with pytest.raises(InputError, match="not a whole number"):
        parse_count("2.5")


@pytest.mark.parametrize("text", ["2,6,11", "2 6 11", "[2, 6, 11]", " 2; 6 ;11"])
def test_lists(text):
    assert split_list(text) == ["2", "6", "11"]

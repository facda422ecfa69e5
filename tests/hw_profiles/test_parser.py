from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mimo_cfo.common.errors import InputError
from mimo_cfo.hw_profiles.link import LinkSettings
from mimo_cfo.hw_profiles.parser import decode, parse_table, validate
from mimo_cfo.hw_profiles.profile import Direction, Habits, Profile

EXAMPLE = Path(__file__).with_name("version1.toml").read_text(encoding="utf-8")
RADIO = 'device.driver = "uhd"\n'
KEYS = [
    (table, key)
    for table, model in {
        "": Profile,
        "rx": Direction,
        "habits": Habits,
        "link": LinkSettings,
    }.items()
    for key in model.model_fields
]
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
toml_values = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text() | st.dates() | st.just(10**400),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=4,
)


def parse(data):
    data = data.encode() if isinstance(data, str) else data
    return validate({"name": "x"} | parse_table(decode(data, "x.toml"), "x.toml"), "x.toml")


def table_with(table, key, value):
    base = {"name": "x"} if table == "link" else {"name": "x", "device": {"driver": "uhd"}}
    return base | ({table: {key: value}} if table else {key: value})


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_files_saved_on_windows_load(encoding, mark, newline):
    profile = parse((mark + EXAMPLE.replace("\n", newline)).encode(encoding))
    assert profile == parse(EXAMPLE)
    assert profile.description == "Récepteur on the bench"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (RADIO + "sample_rate = 1e6", "unknown key 'sample_rate'. Did you mean 'sample_rate_hz'"),
        (RADIO + "[rx]\ngain = 3", "unknown key 'rx.gain'. Did you mean 'gain_db'"),
        (RADIO + "[RX]\ngain_db = 3", "Did you mean 'rx'"),
        (RADIO + "[rx]\nfrequency_hz = 1e9", "'rx.frequency_hz' belongs above the first table"),
        (RADIO + 'antenna = "RX2"', r"belongs under \[rx\] or under \[tx\]"),
        ('[device]\ndriver = "uhd"\nfrequency_hz = 1e9', "'device.frequency_hz' belongs above"),
        ('link.channel = "cabel"', "link.channel cannot be 'cabel'. Did you mean 'cable'"),
        (RADIO + 'frequency_hz = "2,45 GHz"', "Use a point for decimals"),
        (RADIO + "rx.gain_db = true", "rx.gain_db cannot be True: write a number"),
        (RADIO + "rx.channels = 1", "write a list"),
        (RADIO + "rx.channels = [1, 1]", "listed twice"),
        (
            RADIO + "n_rx = 0\nfrequency_hz = inf",
            r"(?s)frequency_hz cannot be inf.*n_rx cannot be 0",
        ),
        (RADIO + 'device.serial = "1,driver=x"', "cannot pass 'serial'"),
        (RADIO + "link.snr_db = 3", "simulation, which has no use for device"),
        ("", "must name a driver"),
        (RADIO + 'name = "\\u001b[2J"', "no control characters"),
        ("version = 3\nnew_key = 1", "format version 3.*Upgrade"),
        (RADIO + "frequency_hz = 2.45GHz", "not valid TOML.*line 2"),
        ("device.driver = \u201cuhd\u201d", "curly quotes"),
        (EXAMPLE.encode("cp1252"), "line 4: this is not UTF-8"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_a_fault_is_named_with_its_remedy(data, message):
    with pytest.raises(InputError, match=message):
        parse(data)


@seeded
@given(st.integers(0, len(EXAMPLE)), st.integers(0, 20), st.binary(max_size=8))
def test_a_damaged_file_loads_or_raises_input_error(at, n_removed, inserted):
    data = EXAMPLE.encode()
    with suppress(InputError):
        assert parse(data[:at] + inserted + data[at + n_removed :]).device["driver"]


@seeded
@given(st.sampled_from(KEYS), toml_values)
def test_any_value_is_refused_in_printable_words_or_survives_a_round_trip(where, value):
    try:
        profile = validate(table_with(*where, value), "x.toml")
    except InputError as error:
        assert str(error).replace("\n", "").isprintable()
    else:
        assert validate(profile.model_dump(exclude_unset=True), "x.toml") == profile


@seeded
@given(st.sampled_from([where for where in KEYS if len(where[1]) > 6]), st.integers(3, 6))
def test_a_key_with_a_letter_missing_is_matched_to_the_right_one(where, at):
    table, key = where
    with pytest.raises(InputError, match=f"Did you mean '{key}'"):
        validate(table_with(table, key[:at] + key[at + 1 :], 1), "x.toml")


@seeded
@given(st.integers(1000, 10**10))
def test_a_frequency_reads_the_same_however_it_is_written(hz):
    for text in (f"{hz}", f"{hz:_}", f"{hz}.0", f'"{hz / 1e6:.6f} MHz"', f'"{hz / 1e3:.3f}k"'):
        assert parse(f"{RADIO}frequency_hz = {text}").frequency_hz == hz

import json
from dataclasses import asdict, replace

import numpy as np
import pytest

from mimo_cfo.common.errors import InputError
from mimo_cfo.transmitter.waveform import Waveform

STORED_VERSION_1 = """{
    "frame_version": 1, "n_tx": 3, "combs": [2, 6, 11], "training": "ts1", "bare": false,
    "modulation": "64qam", "payload": "interleaved", "payload_symbols": 5, "frame_period": 20000,
    "fft_size": 960, "prefix": 60, "comb_spacing": 15, "chu_root": 3
}"""


def test_defaults_are_the_papers():
    w = Waveform()
    assert (w.fft_size, w.prefix, w.pilots_per_comb, w.comb_spacing) == (1024, 64, 64, 16)
    assert (w.n_tx, w.training, w.chu_root) == (2, "ts0", 1)
    assert (w.frame_samples, w.frame_period) == (13 * 1088, 16_384)


@pytest.mark.parametrize(("symbols", "period"), [(13, 16_384), (14, 32_768), (128, 262_144)])
def test_default_period_doubles_until_the_frame_fits(symbols, period):
    assert Waveform(payload_symbols=symbols).frame_period == period


def test_combs_set_the_antenna_count():
    assert Waveform(combs=[2, 6, 11]) == Waveform(n_tx=3, combs=(2, 6, 11))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"combs": (3, 3)}, "C0"),
        ({"combs": (6, 2)}, "C0"),
        ({"combs": (-1, 2)}, "C0"),
        ({"combs": (2, 16)}, "C0"),
        ({"combs": (2, 6.5)}, "whole numbers"),
        ({"comb_spacing": 15}, "C1"),
        ({"n_tx": 5, "comb_spacing": 8}, "C3.*half the band"),
        ({"fft_size": 64, "prefix": 16}, "C3.*taps"),
        ({"combs": (1, 9)}, "C3.*shift"),
        ({"combs": (1, 2, 9, 10)}, "C3.*shift"),
        ({"chu_root": 2}, "coprime"),
        ({"n_tx": 3, "combs": (2, 6)}, "need 3 combs"),
        ({"combs": 5}, "`combs`: .* is not a list"),
        ({"n_tx": 9}, "n_tx.*1 to 8"),
        ({"n_tx": "two"}, "n_tx"),
        ({"fft_size": 1 << 20}, "fft_size"),
        ({"prefix": 257}, "prefix"),
        ({"payload_symbols": -1}, "payload_symbols"),
        ({"frame_period": 14_143}, "frame_period.*14144"),
        ({"modulation": "8psk"}, "qpsk, 16qam"),
        ({"training": "ts2"}, "ts0, ts1, rs"),
        ({"payload": None}, "spatial, interleaved"),
        ({"bare": "no"}, "true or false"),
    ],
)
def test_refusals_name_their_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        Waveform(**settings)


def test_c4_depends_on_the_rx_count():
    waveform = Waveform(comb_spacing=32)
    waveform.check_receivable(2)
    with pytest.raises(InputError, match="C4"):
        waveform.check_receivable(1)
    with pytest.raises(InputError, match="1 to 8"):
        waveform.check_receivable(9)


@pytest.mark.parametrize(
    "settings",
    [{}, {"bare": True, "training": "RS"}, {"combs": np.array([1, 4]), "prefix": np.int64(9)}],
)
def test_round_trip_through_json(settings):
    waveform = Waveform(**settings)
    assert Waveform.from_dict(json.loads(json.dumps(waveform.to_dict()))) == waveform


def test_stored_version_1_opens_and_ignores_unknown_keys():
    stored = json.loads(STORED_VERSION_1)
    assert Waveform.from_dict({**stored, "note": "new"}).to_dict() == stored


def test_later_frame_version_is_refused():
    with pytest.raises(InputError, match="frame version 99"):
        Waveform.from_dict({"frame_version": 99})


@pytest.mark.parametrize(
    "change", [{"n_tx": 4}, {"combs": (1, 5, 11)}, {"payload_symbols": 40}, {"comb_spacing": 8}]
)
def test_replace_chooses_again_what_no_longer_fits(change):
    assert replace(Waveform(), **change) == Waveform(**change)
    assert replace(replace(Waveform(), training="ts1"), **change).training == "ts1"


def test_replace_never_drops_what_was_given():
    with pytest.raises(InputError, match="need 4 combs"):
        replace(Waveform(combs=(4, 11)), n_tx=4)
    with pytest.raises(InputError, match="frame_period"):
        replace(Waveform(frame_period=16384), payload_symbols=40)
    assert Waveform(**asdict(Waveform(n_tx=3))) == Waveform(n_tx=3)


def test_settings_open_as_people_and_other_tools_write_them():
    stored = {"frame_version": "1", "n_tx": 3.0, "combs": "2 6 11", "modulation": "QAM16"}
    assert Waveform.from_dict(stored) == Waveform(combs=(2, 6, 11), modulation="16qam")

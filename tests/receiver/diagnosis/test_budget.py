"""The budget's parts against the EVM of each fault alone, and its figures against the settings."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from tests.support.benches import Bench, Interferer
from tests.support.random_benches import iq_error, sound_link
from tests.support.true_budget import budget_errors

ROOM = Bench(frames=1, spread_samples=1.5, seed=3, n_rx=4, snr_db=22)


@pytest.mark.parametrize(
    ("settings", "parts"),
    [
        ({"n_rx": 2}, {"conditioning"}),
        ({"tx_iq": (0.8, 2), "rx_iq": (0, -9)}, {"noise", "tx_image", "rx_image"}),
        ({"linewidth_hz": 100, "back_off_db": 4}, {"noise", "phase_noise", "compression"}),
        ({"pll_db": 16}, {"noise", "phase_noise"}),
        ({"interferer": Interferer(-10, 0.25, 1500)}, {"interference"}),
        ({"interferer": Interferer(-20, bandwidth=0, centre=0.2)}, {"noise", "interference"}),
        ({"doppler_hz": 40, "rx_iq": (1.5, 0)}, {"motion", "rx_image"}),
        ({"spread_samples": 17}, {"echoes"}),
        ({"tx_gain_change": ("sag", 2, 6000), "rx_spur": (-25, 0.02)}, {"gain", "phase_noise"}),
        ({"notch": 0.004}, {"filter"}),
    ],
)
def test_each_large_part_is_within_2_db(settings, parts):
    errors = list(budget_errors(replace(ROOM, **settings)))
    assert parts <= {part for part, _ in errors}
    assert [(part, db) for part, db in errors if abs(db) > 2] == []


def test_the_parts_add_up_to_the_evm():
    bench = replace(ROOM, rx_iq=(1, 0), back_off_db=4, linewidth_hz=50)
    for stream in bench.diagnosis().budget.streams:
        total = sum(10 ** (db / 10) for db in stream.parts_db.values() if db is not None)
        assert 10 * np.log10(total) == approx(stream.evm_db, abs=0.5)


def test_iq_errors_and_leakage_read_as_they_were_set():
    bench = Bench(frames=3, tx_iq=(0.5, -2), rx_iq=(-0.3, 1), leakage_dbc=-32, dc_dbc=-20)
    budget = bench.diagnosis().budget
    for errors, (gain_db, angle_deg) in ((budget.tx_iq, bench.tx_iq), (budget.rx_iq, bench.rx_iq)):
        assert [error.gain_db for error in errors] == approx([gain_db] * 2, abs=0.03)
        assert [error.quadrature_deg for error in errors] == approx([angle_deg] * 2, abs=0.2)
    assert budget.tx_leakage_dbc == approx([-32, -32], abs=0.5)


def test_what_is_lost_in_the_noise_is_not_given_a_figure():
    budget = Bench(frames=3).diagnosis().budget
    assert {*budget.tx_iq, *budget.rx_iq, *budget.tx_leakage_dbc} == {None}
    assert json.loads(json.dumps(budget.to_dict(), allow_nan=False))["rx_iq"] == [None, None]


def test_with_no_cfo_on_a_cable_the_image_is_booked_to_neither_end():
    budget = Bench(frames=3, cfo_hz=0, tx_iq=(1, 0), leakage_dbc=-25).diagnosis().budget
    parts = budget.streams[0].parts_db
    image_db = 20 * np.log10(np.tanh(np.log(10 ** (1 / 20)) / 2))
    assert parts["either_image"] == approx(image_db, abs=0.7)
    assert {parts["tx_image"], parts["rx_image"], *budget.tx_iq, *budget.tx_leakage_dbc} == {None}


def test_an_injected_offset_does_not_tell_the_ends_apart():
    (finding,) = Bench(frames=3, cfo_hz=0, inject_cfo_hz=5e3, tx_iq=(2, 0)).diagnosis().findings
    assert re.search(r"either end's, since their LOs are only \d Hz apart", finding.advice)


@pytest.mark.parametrize("inject_cfo_hz", [0, 5e3, -20e3])
@pytest.mark.parametrize(("tx_db", "rx_db"), [(-45, -45), (-45, -20), (-20, -45)])
def test_with_the_los_apart_each_end_reads_within_1_db(inject_cfo_hz, tx_db, rx_db):
    rng = np.random.default_rng(0)
    bench = replace(
        sound_link(rng, [(2, 2)]),
        frames=4,
        rate_hz=20e6,
        spread_samples=None,
        cfo_hz=20e3,
        clock_error_ppm=0,
        inject_cfo_hz=inject_cfo_hz,
        tx_iq=iq_error(rng, tx_db),
        rx_iq=iq_error(rng, rx_db),
        leakage_dbc=tx_db,
    )
    budget = bench.diagnosis().budget
    assert [error.image_db for error in budget.tx_iq] == approx([tx_db] * 2, abs=1)
    assert [error.image_db for error in budget.rx_iq] == approx([rx_db] * 2, abs=1)
    assert budget.tx_leakage_dbc == approx([tx_db] * 2, abs=1)
    assert (budget.tx_iq[0].gain_db is None) == bool(inject_cfo_hz)

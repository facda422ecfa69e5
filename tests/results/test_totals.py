from dataclasses import replace
from pathlib import Path

import pytest

from mimo_cfo.results.logs import read_log
from mimo_cfo.results.totals import Totals
from mimo_cfo.transmitter.waveform import Waveform

FRAME = next(read_log(Path(__file__).parents[1] / "stored/version1/log.jsonl"))
CLEAN = replace(FRAME, cfo_hz=100.0, snr_db=25.0, evm_db=[-25.0, -25.0], ber=0.0)
HIT = replace(CLEAN, cfo_hz=130.0, snr_db=5.0, evm_db=[10.0, 10.0], ber=0.3, interfered=True)
DAMAGED = replace(CLEAN, cfo_hz=900.0, evm_db=[0.0, 0.0], ber=0.5, damaged=True)


def totals_of(*results):
    totals = Totals(Waveform())
    totals.add(results)
    return totals


def figures(totals):
    return totals.cfo_hz.value, totals.snr_db.value, totals.evm_db[0], totals.ber.value


def test_figures_come_from_the_best_kind_of_frame_there_is():
    every = totals_of(HIT, CLEAN, DAMAGED, HIT)
    assert figures(every) == pytest.approx((100, 25, -25, 0))
    assert (every.frames, every.interfered, every.damaged) == (4, 2, 1)
    assert every.overall_ber.mean == pytest.approx(1.1 / 4)
    assert figures(totals_of(DAMAGED, HIT)) == pytest.approx((130, 5, 10, 0.3))
    assert figures(totals_of(DAMAGED)) == (None, None, 0, 0.5)


def test_a_clock_error_that_few_frames_give_is_not_stated():
    stated, unstated = replace(CLEAN, clock_error_ppm=26.0), replace(CLEAN, clock_error_ppm=None)
    assert totals_of(stated, unstated).clock_error_ppm.value == 26
    assert totals_of(stated, unstated, unstated).clock_error_ppm.value is None


def test_an_ambiguous_frame_gives_no_cfo():
    wrapped = replace(CLEAN, cfo_hz=-150e3, snr_db=5.0, cfo_ambiguous=True)
    assert figures(totals_of(wrapped, CLEAN, wrapped))[:2] == (100, 25)
    assert figures(totals_of(wrapped))[:2] == (None, 5)


@pytest.mark.parametrize("change", [{"frequency_hz": 1e9}, {"correction_ppm": 2.0}])
def test_two_tunings_are_never_averaged(change):
    totals = totals_of(CLEAN, CLEAN, replace(CLEAN, cfo_hz=-7.0, **change))
    assert (totals.cfo_hz.mean, totals.retuned, totals.snr_db.count) == (-7, True, 3)


def test_a_hit_frame_is_shown_only_when_no_clean_one_is_recent():
    later = replace(HIT, start_sample=HIT.start_sample + 200 * Waveform().frame_period)
    assert totals_of(CLEAN, HIT, DAMAGED).last_typical is CLEAN
    assert totals_of(DAMAGED, HIT).last_typical is HIT
    assert totals_of(CLEAN, later).last_typical is later

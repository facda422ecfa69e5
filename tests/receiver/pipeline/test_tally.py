from dataclasses import replace
from pathlib import Path

import pytest

from mimo_cfo.receiver.pipeline.tally import Tally
from mimo_cfo.results.logs import read_log
from mimo_cfo.transmitter.waveform import Waveform

FRAME = next(read_log(Path(__file__).parents[2] / "stored/version1/log.jsonl"))
CLEAN = replace(FRAME, cfo_hz=100.0, snr_db=25.0, evm_db=[-25.0, -25.0], ber=0.0)
HIT = replace(CLEAN, cfo_hz=130.0, snr_db=5.0, evm_db=[10.0, 10.0], ber=0.3, interfered=True)
DAMAGED = replace(CLEAN, cfo_hz=900.0, evm_db=[0.0, 0.0], ber=0.5, damaged=True)


def tally_of(*results):
    tally = Tally(Waveform())
    tally.add(results)
    return tally


def figures(tally):
    return tally.cfo_hz.value, tally.snr_db.value, tally.evm[0].value, tally.ber.value


def test_figures_come_from_the_best_kind_of_frame_there_is():
    every = tally_of(HIT, CLEAN, DAMAGED, HIT)
    assert figures(every) == pytest.approx((100, 25, 10**-2.5, 0))
    assert (every.frames, every.interfered, every.damaged) == (4, 2, 1)
    assert every.overall_ber.mean == pytest.approx(1.1 / 4)
    assert figures(tally_of(DAMAGED, HIT)) == pytest.approx((130, 5, 10, 0.3))
    assert figures(tally_of(DAMAGED)) == (None, None, 1, 0.5)


@pytest.mark.parametrize("change", [{"frequency_hz": 1e9}, {"correction_ppm": 2.0}])
def test_two_tunings_are_never_averaged(change):
    tally = tally_of(CLEAN, CLEAN, replace(CLEAN, cfo_hz=-7.0, **change))
    assert (tally.cfo_hz.mean, tally.retuned, tally.snr_db.count) == (-7, True, 3)


def test_a_hit_frame_is_shown_only_when_no_clean_one_is_recent():
    later = replace(HIT, start_sample=HIT.start_sample + 200 * Waveform().frame_period)
    assert tally_of(CLEAN, HIT, DAMAGED).last_typical is CLEAN
    assert tally_of(DAMAGED, HIT).last_typical is HIT
    assert tally_of(CLEAN, later).last_typical is later

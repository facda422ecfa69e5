"""How well the phase between the channels repeats after a retune."""

from collections.abc import Callable, Sequence

import numpy as np

from mimo_cfo.common.errors import InputError
from mimo_cfo.instrument.run import Run
from mimo_cfo.loopback.burst import exchange
from mimo_cfo.loopback.figures import Bursts
from mimo_cfo.loopback.gain import PROBE_FRAMES, set_at_most
from mimo_cfo.loopback.points import Retunes

_AWAY = 0.05
"""Of the frequency. A driver skips a retune to where it is, and takes a small step digitally."""


def measure_retunes(
    run: Run, count: int, ceiling_db: float, on_retune: Callable[[int], None]
) -> Retunes:
    """Tune away and back `count` times. Away from home only zeros are sent, at the lowest gain."""
    assert run.request.profile
    home_hz, gain_db = run.request.profile.frequency_hz, run.info.conditions.tx_gain_db or 0.0
    phases_deg = []
    for done in range(count):
        run.set(tx_gain_db=run.connection.tx_gain_range_db[0])
        try:
            run.set(frequency_hz=home_hz * (1 - _AWAY))
        except InputError:  # Home is at the bottom of the radio's band.
            run.set(frequency_hz=home_hz * (1 + _AWAY))
        run.set(frequency_hz=home_hz)
        set_at_most(run, gain_db, ceiling_db)
        echo = exchange(run, PROBE_FRAMES, 0.0)
        ports = Bursts(run.waveform).add(echo).conclude(quick=True).ports
        phases_deg.append([port.phase_deg for port in ports] or [None] * run.info.n_channels)
        on_retune(done + 1)
    spreads_deg = [_spread_deg(port) for port in zip(*phases_deg, strict=True)]
    return Retunes(run.info.frequency_hz or home_hz, phases_deg, spreads_deg)


def _spread_deg(phases_deg: Sequence[float | None]) -> float | None:
    """The whole circle less the widest gap between neighbours."""
    known = sorted(phase for phase in phases_deg if phase is not None)
    if len(known) < 2:
        return None
    return round(360 - float(np.diff(known, append=known[0] + 360).max()), 2)

"""Take one model out of the diagnosis. Its faults must then get no other fault's name."""

from contextlib import ExitStack, contextmanager
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from mimo_cfo.receiver.diagnosis import evidence
from mimo_cfo.receiver.diagnosis.fit import distortion, filters, foreign, model, search, split
from mimo_cfo.receiver.diagnosis.fit.paths import Paths


def _nothing(*arguments, **keywords):
    return None


def _no_phase_noise(self, common_rad):
    """Measure it as ever, but leave it unexplained."""
    room = dict(self._room)
    _ADD_PHASE_NOISE(self, common_rad)
    self._parts["phase_noise"] *= 0
    self._room = room
    self.levels["unexplained"] = self.levels["unexplained"] + self.levels["phase_noise"]


def _only_paths_within_the_prefix(self, correlation, **options):
    _EXTEND(self, correlation * (np.abs(self.delays - 24) < 32), **options)
    self.chosen &= np.abs(self.delays - 23.5) < 40


def _no_gain(self, links):
    """The slow change of the paths still takes a gain up, and it must not pass for motion."""
    phase_rad = _ADD_CHANGE(self, links)
    self._parts["gain"] *= 0
    self._room.pop("gain", None)
    self.levels["unexplained"] = self.levels["unexplained"] + self.levels["gain"]
    return phase_rad


_ADD_PHASE_NOISE, _ADD_CHANGE = split.Split._add_phase_noise, split.Split._add_change
_EXTEND, _SIDEBANDS = Paths.extend, search.find_sidebands


def _sidebands_but(kind):
    return lambda *views: {k: v for k, v in _SIDEBANDS(*views).items() if k != kind}


class Model(NamedTuple):
    faults: tuple[str, ...]
    patches: list
    """Each is an owner, a name, and what takes its place."""
    broader: tuple[str, ...] = ()
    """Causes that are still true of its faults, though they say less."""


MODELS = {
    "image": Model(
        ("IQ image", "late Q", "offset image"),
        [(distortion, "image_shapes", lambda size: np.zeros((2, size), "f4"))],
    ),
    "compression": Model(
        ("compression",), [(distortion, "bends", lambda known, signal: [0 * signal])]
    ),
    "second order": Model(
        ("second order",), [(distortion, "detected", lambda signal, lo: 0 * signal)]
    ),
    "wrap": Model(
        ("wrapping",),
        [(search, "find_wraps", lambda view, noisy=False: (0 * view.signal, 0.0))],
        ("compression",),
    ),
    "phase": Model(
        ("phase noise", "spur"),
        [
            (model.LinkModel, "_fit_phase", _nothing),
            (search, "find_sidebands", _sidebands_but("spur")),
            (split.Split, "_add_phase_noise", _no_phase_noise),
        ],
    ),
    "gain": Model(
        ("gain change",),
        [
            (model.LinkModel, "_fit_gain", _nothing),
            (search, "find_sidebands", _sidebands_but("ripple")),
            (split.Split, "_add_change", _no_gain),
        ],
    ),
    "motion": Model(("motion",), [(model.LinkModel, "_fit_change", _nothing)]),
    "echoes": Model(
        ("echoes",),
        [(Paths, "extend", _only_paths_within_the_prefix), (split.Split, "_add_echoes", _nothing)],
    ),
    "filter": Model(
        ("narrow filter", "DC notch"),
        [(split, "find_filter", lambda model: filters.RadioFilter(np.ones(1), None, None))],
        ("low_snr", "low_level"),
    ),
    "converter": Model(
        ("few counts",), [(evidence, "converter_step", lambda samples: 0.0)], ("low_snr",)
    ),
    "bursts": Model(
        ("bursts",), [(split, "has_foreign_bursts", lambda model: False)], ("interference",)
    ),
    "second sender": Model(
        ("second sender",),
        [(foreign, "find_other_sender", _nothing)],
        ("interference", "second_transmitter"),  # The receiver has a search of its own.
    ),
}


@contextmanager
def without(name):
    with ExitStack() as stack:
        for owner, attribute, stand_in in MODELS[name].patches:
            stack.enter_context(patch.object(owner, attribute, stand_in))
        distortion._usual_tx_terms.cache_clear()
        stack.callback(distortion._usual_tx_terms.cache_clear)
        yield

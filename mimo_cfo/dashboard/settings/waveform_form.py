"""The waveform's settings."""

from typing import Any

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.limits import MAX_CHANNELS
from mimo_cfo.common.units import parse_count
from mimo_cfo.dashboard.settings.command_line import needed_settings
from mimo_cfo.dashboard.widgets.fields import Form
from mimo_cfo.dashboard.widgets.wording import LABELS
from mimo_cfo.transmitter.waveform import BITS_PER_AXIS, PAYLOADS, TRAININGS, Waveform

_LISTS = {
    "n_tx": [str(count + 1) for count in range(MAX_CHANNELS)],
    "modulation": list(BITS_PER_AXIS),
    "payload": list(PAYLOADS),
    "training": list(TRAININGS),
}
_COUNTS = ("payload_symbols", "frame_period", "fft_size", "prefix", "comb_spacing", "chu_root")


class WaveformForm(Form):
    """An empty box takes its default, which it shows in grey."""

    def __init__(self) -> None:
        super().__init__()
        for name, options in _LISTS.items():
            self.choice(name, _label(name), options)
        self.tick("bare", _label("bare"))
        for name in _COUNTS:
            self.box(name, _label(name), parse_count)
        self.box("combs", _label("combs"))

    def put(self, waveform: Waveform) -> None:
        needed = needed_settings(waveform)
        for name, field in self.fields.items():
            value = getattr(waveform, name) if name in needed or name in _LISTS else None
            field.put(value if name == "bare" else _text(value))

    def waveform(self) -> Waveform:
        """Raises `InputError`. A fault that names one setting is shown under its box."""
        given = {name: value for name, value in self.values().items() if value is not None}
        try:
            waveform = Waveform(**given)
        except InputError as error:
            name, _, problem = str(error).partition(" ")
            if name not in self.fields:
                raise
            self.refuse(name, f"{_label(name)} {problem}")
        for name in (*_COUNTS, "combs"):
            self.fields[name].offer(hint=_text(getattr(waveform, name)))
        return waveform


def _label(name: str) -> str:
    return LABELS[name.replace("_", "-")]


def _text(value: Any) -> str:
    if value is None:
        return ""
    return ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)

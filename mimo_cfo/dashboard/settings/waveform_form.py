"""The waveform's settings."""

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.settings import WAVEFORM
from mimo_cfo.dashboard.settings.command_line import needed_settings
from mimo_cfo.dashboard.widgets.fields import Form
from mimo_cfo.dashboard.widgets.wording import describe
from mimo_cfo.transmitter.waveform import Waveform


class WaveformForm(Form):
    """An empty box takes its default, which it shows in grey."""

    def __init__(self) -> None:
        super().__init__()
        for setting in WAVEFORM:
            self.setting(setting.name)

    def put(self, waveform: Waveform) -> None:
        needed = needed_settings(waveform)
        for setting in WAVEFORM:
            value, shown = (
                getattr(waveform, setting.name),
                setting.name in needed or setting.choices,
            )
            self.fields[setting.name].put(setting.text(value) if shown else None)

    def waveform(self) -> Waveform:
        """Raises `InputError`. A fault that names one setting is shown under its box."""
        given = {name: value for name, value in self.values().items() if value is not None}
        try:
            waveform = Waveform(**given)
        except InputError as error:
            name = str(error).partition(" ")[0].strip("`")
            if name not in self.fields:
                raise
            self.refuse(name, describe(error))
        for setting in WAVEFORM:
            if not setting.choices:
                self.fields[setting.name].offer(hint=setting.text(getattr(waveform, setting.name)))
        return waveform

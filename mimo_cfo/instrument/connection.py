"""An open source, as a run holds it. A recording needs no more than this."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mimo_cfo.common.errors import InputError
from mimo_cfo.instrument.request import Request
from mimo_cfo.radio.source import Source, SourceInfo
from mimo_cfo.transmitter.waveform import Waveform

if TYPE_CHECKING:  # Each kind of source is imported only when it is opened, for a quick start.
    import numpy as np
    from numpy.typing import ArrayLike

    from mimo_cfo.radio.simulated.link import SimulatedLink
    from mimo_cfo.radio.soapy.radio import Radio

ATTENUATOR_WARNING = (
    "This transmits. Each cable needs an attenuator of at least 30 dB, or the receiver can be "
    "destroyed."
)
_CANNOT_SEND = "Sending needs a radio or the simulated link, and this is a recording."


class Connection:
    """Closing `source` releases everything. Any thread may call the methods."""

    radio: "Radio | None" = None
    link: "SimulatedLink | None" = None
    can_send = False
    """Whether it was opened to hear its own frames."""
    tx_gain_range_db = (0.0, 0.0)

    def __init__(
        self, request: Request, source: Source, waveform: Waveform, files: Iterable[Path] = ()
    ) -> None:
        self.request, self.source, self.waveform = request, source, waveform
        self.files = tuple(files)
        """Those that are read, which no output may replace."""
        self.now: Callable[[], int] = lambda: 0
        """Gives the sample that is being taken at present. The run's reader supplies it."""
        self.settled_sample = 0
        """Frames from here on were both sent and received after the last change had settled."""

    @property
    def info(self) -> SourceInfo:
        return self.source.info

    @property
    def on_air(self) -> bool:
        """Whether a radio is sending, or will be as soon as its first samples are received."""
        return False

    @property
    def sending(self) -> bool:
        """The same, or that the simulated link's transmitter is on."""
        return False

    @property
    def underflows(self) -> int:
        return 0

    @property
    def overdue_sample(self) -> float:
        """By this sample the last frame that was sent has arrived. Infinite while more follow."""
        return 0

    @property
    def warnings(self) -> list[str]:
        """Sentences to show once. A radio adds to them as it runs."""
        warnings, waveform, n_rx = list(self.info.warnings), self.waveform, self.info.n_channels
        if waveform.n_symbols > 2 and waveform.payload == "spatial" and n_rx < waveform.n_tx:
            warnings.append(
                f"{n_rx} RX cannot separate {waveform.n_tx} spatial streams: the CFO is right, but "
                "EVM and BER will be poor. Use `payload=interleaved` on both ends."
            )
        return warnings

    def set(self, changes: Mapping[str, Any]) -> None:
        """Change live settings, which have been parsed."""
        self.request.changed(changes)

    def switch_on(self, tx_gain_db: float | None) -> None:
        """Start the transmitter at this gain, or at its lowest. It sends what `play` gives it."""
        raise InputError(_CANNOT_SEND)

    def set_payload(self, payload: "ArrayLike") -> None:
        """Have this payload of the user's own sent from the next `play` on."""
        raise InputError(_CANNOT_SEND)

    def play(self, n_frames: int | None, inject_cfo_hz: float) -> None:
        """Have so many frames sent and then zeros, or frames without end."""

    def play_samples(self, samples: "np.ndarray") -> None:
        """Have these `(n_tx, n)` complex64 samples sent once, and then zeros."""
        raise InputError(_CANNOT_SEND)

    def silence(self) -> None:
        """Stop sending, and go on receiving."""

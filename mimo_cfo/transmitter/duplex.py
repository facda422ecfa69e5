"""One radio that sends while it receives, for the cable test and for `rx --transmit`."""

import threading
from collections.abc import Iterable

import numpy as np

from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.radio.soapy.radio import Radio
from mimo_cfo.radio.source import Block, Source, SourceInfo
from mimo_cfo.transmitter.sender import Sender

ATTENUATOR_WARNING = (
    "This transmits. Each cable needs an attenuator of at least 30 dB, or the receiver can be "
    "destroyed."
)


class Duplex(Source):
    """The radio's RX stream, with a transmitter that is silent until `send` is called.

    The TX gain is the lowest unless `tx_gain_db` is given, whatever the profile says. A failure
    to send is raised by `read`. Any thread may call `send`, `stop_sending` and `close`.
    """

    def __init__(self, profile: Profile, n_tx: int, tx_gain_db: float | None = None) -> None:
        tx = profile.tx.model_copy(update={"gain_db": tx_gain_db})
        self.radio = Radio(profile.model_copy(update={"tx": tx}), n_rx=profile.n_rx, n_tx=n_tx)
        self._source, self._sink = self.radio.source(), self.radio.sink()
        self._lock = threading.Lock()
        self._waiting: Iterable[np.ndarray] | None = None
        self._sender: Sender | None = None
        self._earlier_underflows = 0
        self._finished = False

    @property
    def info(self) -> SourceInfo:  # type: ignore[override]
        return self._source.info

    @property
    def on_air(self) -> bool:
        """Whether samples are being sent, or will be as soon as the first ones are received."""
        sender = self._sender
        return self._waiting is not None or (sender is not None and not sender.done)

    @property
    def underflows(self) -> int:
        return self._earlier_underflows + self._sink.underflows

    def send(self, arrays: Iterable[np.ndarray]) -> None:
        """Send these `(n_tx, n)` arrays in place of any others, from the next block read on.

        Waiting for RX matters: a LimeSDR's clock stands still until it receives.
        """
        self.stop_sending()
        with self._lock:
            self._waiting = None if self._finished else arrays

    def stop_sending(self) -> None:
        """Fall silent, and go on receiving."""
        with self._lock:
            self._waiting, sender = None, self._sender
        if sender:
            sender.stop()

    def start(self) -> None:
        self._source.start()

    def read(self) -> Block | None:
        block = self._source.read()
        if self._sender and self._sender.error:
            raise self._sender.error
        if self._waiting is not None and block and block.samples.size:
            self._begin_sending()
        return block

    def finish(self) -> None:
        self._finished = True
        self.stop_sending()

    def close(self) -> None:
        with self._lock:
            self._finished, self._waiting = True, None
        self.radio.close()
        self.stop_sending()

    def _begin_sending(self) -> None:
        with self._lock:
            if self._waiting is not None:
                if self._sender:  # It has closed the last sink.
                    self._earlier_underflows, self._sink = self.underflows, self.radio.sink()
                self._sender = Sender(self._sink, self._waiting)
                self._sender.start()
                self._waiting = None

"""Links with known faults for the diagnosis, made without the simulator."""

from dataclasses import dataclass, field, replace

import numpy as np

from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.diagnosis.diagnoser import Diagnoser
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.transmitter.frame import ANTENNA_RMS, frame_burst
from mimo_cfo.transmitter.waveform import Waveform
from tests.support import radio_flaws as flaws
from tests.support.radio_flaws import amplitude
from tests.support.signals import noise, stretched, through

LEAD_SAMPLES = 700
MASK_OFFSETS_HZ = np.logspace(1, 7, 7)
PLL_MASK_DBC = np.array([-55, -74, -86, -92, -96, -118, -142])
"""One link's single-sideband phase noise at those offsets, shaped like a cheap synthesiser's."""


@dataclass(frozen=True)
class Interferer:
    level_db: float
    duty: float = 1.0
    burst_samples: int = 3000
    bandwidth: float = 0.8
    """Over the sample rate; 0 is a tone."""
    centre: float = 0.0


@dataclass(frozen=True)
class Bench:
    """Levels are against the mean power at an RX antenna. Each fault has its own random stream."""

    seed: int = 0
    waveform: Waveform = field(default_factory=Waveform)
    n_rx: int = 2
    rate_hz: float = 20e6
    frames: int = 8
    cfo_hz: float = 12005.0
    snr_db: float | None = 30.0
    clock_error_ppm: float = 0.0
    spread_samples: float | None = None
    """Of Rayleigh taps with an exponential profile; None is cables."""
    distance_m: float | None = None
    """Free space at 2.45 GHz, between rows of antennas `spacing_m` apart."""
    spacing_m: float = 0.0612
    doppler_hz: float = 0.0
    tx_gains_db: tuple[float, ...] = ()
    tx_iq: tuple[float, float] = (0.0, 0.0)
    """Q's gain in dB, and its angle's error in degrees."""
    rx_iq: tuple[float, float] = (0.0, 0.0)
    leakage_dbc: float | None = None
    dc_dbc: float | None = None
    back_off_db: float | None = None
    pll_db: float | None = None
    """Added to `PLL_MASK_DBC`."""
    linewidth_hz: float = 0.0
    tx_lags: tuple[int, ...] = ()
    rx_lags: tuple[int, ...] = ()
    tx_offsets_hz: tuple[float, ...] = ()
    rx_offsets_hz: tuple[float, ...] = ()
    interferer: Interferer | None = None
    second_sender: tuple[float, float, int] | None = None
    """Its level in dB, its CFO in Hz and its delay in samples."""
    sent_waveform: Waveform | None = None
    lost_samples: int = 0
    """Cut from every third frame, with no word."""
    level_dbfs: float = -26.0
    bits: int | None = None
    inject_cfo_hz: float = 0.0
    """Put into the samples before the TX's flaws. `cfo_hz` is the oscillators' own offset."""
    q_lags: tuple[float, float] = (0.0, 0.0)
    """Samples by which Q is late, at the TX and at the RX."""
    rx_lo_offset: float = 0.0
    """How far the RX's mixer is tuned from its digital centre, over the sample rate."""
    amplifier_memory: float = 0.0
    second_order: float = 0.0
    tx_spur: tuple[float, float] | None = None
    """Each sideband's dBc, and its offset over the sample rate."""
    rx_spur: tuple[float, float] | None = None
    tx_filter: tuple[int, float] | None = None
    """A Butterworth filter's order, and its corner over the sample rate."""
    rx_filter: tuple[int, float] | None = None
    notch: float = 0.0
    """The corner of the RX's DC blocker, over the sample rate."""
    tx_gain_change: tuple[str, float, float] | None = None
    """The arguments of `radio_flaws.gain_course`: shape, dB and samples."""
    rx_gain_change: tuple[str, float, float] | None = None
    tx_wrap: float | None = None
    """The value at which I and Q wrap around, over the signal's rms."""
    rx_wrap: float | None = None
    delays: tuple[float, ...] = ()
    """Each RX cable's, in samples."""
    crosstalk_db: float | None = None
    mirrored: tuple[str, int] | None = None
    """The end and the antenna that has I and Q swapped."""

    def samples(self):
        """`(n_rx, n)`, clipped at full scale."""
        y = self._received()
        y *= self._turns([self.cfo_hz], y.shape[1]) * np.exp(
            1j * self._phase(y.shape[1]), dtype="c8"
        )
        if self.second_sender:
            level_db, cfo_hz, delay = self.second_sender
            other = np.roll(replace(self, seed=self.seed + 1)._received(), delay, axis=1)
            y += amplitude(level_db) * other * self._turns([cfo_hz], y.shape[1])
        if self.interferer:
            y += self._interference(y.shape[1])
        if self.rx_offsets_hz:
            y *= self._turns(self.rx_offsets_hz, y.shape[1])
        y = self._through_receiver(_late(y, self.rx_lags)) * amplitude(self.level_dbfs)
        period, length = self.waveform.frame_period, self.waveform.frame_samples
        cuts = np.arange(1, self.frames, 3) * period + LEAD_SAMPLES
        cuts += self._rng(1).integers(length * 3 // 10, length * 8 // 10, cuts.size)
        y = np.delete(y, (cuts[:, None] + np.arange(self.lost_samples)).ravel(), axis=1)
        return flaws.converted(y, self.bits)

    def diagnosis(self):
        return diagnose(
            self.waveform, self.samples(), self.rate_hz, inject_cfo_hz=self.inject_cfo_hz
        )

    def taps_at_reference(self, frame=0):
        """The channel in a frame's reference symbol."""
        start = LEAD_SAMPLES + frame * self.waveform.frame_period
        time_s = (start + 1.5 * self.waveform.symbol_samples) / self.rate_hz
        return sum(taps * np.exp(2j * np.pi * hz * time_s) for taps, hz in self._rays())

    def _taps(self):
        """`(n_rx, n_tx, delay)`, scaled to unit power at the mean RX antenna."""
        n_tx = self.waveform.n_tx
        if self.distance_m:
            across = self.spacing_m * (np.arange(self.n_rx)[:, None] - np.arange(n_tx))
            taps = np.exp(-2j * np.pi * np.hypot(self.distance_m, across) / 0.1224)[..., None]
        elif self.spread_samples is None:
            taps = (np.arange(self.n_rx)[:, None] % n_tx == np.arange(n_tx))[..., None] + 0j
            taps[taps == 0] = 1j * amplitude(self.crosstalk_db)
        else:
            profile = np.exp(-np.arange(int(7 * self.spread_samples) + 2) / self.spread_samples)
            taps = noise(self._rng(2), (self.n_rx, n_tx, profile.size)) * np.sqrt(profile)
        return taps / np.sqrt(np.sum(np.abs(taps) ** 2) / self.n_rx)

    def _rng(self, stream):
        return np.random.default_rng([self.seed, stream])

    def _turns(self, offsets_hz, count):
        cycles = np.outer(offsets_hz, np.arange(count) / self.rate_hz) % 1
        return np.exp(2j * np.pi * cycles.astype("f4"))

    def _sent(self):
        burst = frame_burst(self.sent_waveform or self.waveform) / ANTENNA_RMS
        x = np.pad(burst, ((0, 0), (0, self.waveform.frame_period - burst.shape[1])))
        x = np.roll(x, LEAD_SAMPLES, axis=1)
        if self.inject_cfo_hz:
            x = np.tile(x, self.frames)
            x *= self._turns([self.inject_cfo_hz], x.shape[1])
        x = self._through_transmitter(x)
        x = stretched(x, self.clock_error_ppm) if self.clock_error_ppm else x
        x = x if self.inject_cfo_hz else np.tile(x, self.frames)
        x = self._with_gain_change(x, self.tx_gain_change)
        x = flaws.with_spur(x, *self.tx_spur) if self.tx_spur else x
        for row, gain_db in zip(x, self.tx_gains_db, strict=False):
            row *= amplitude(gain_db)
        if self.tx_offsets_hz:
            x *= self._turns(self.tx_offsets_hz, x.shape[1])
        return _late(x, self.tx_lags)

    def _through_transmitter(self, x):
        x = flaws.wrapped(x, self.tx_wrap) if self.tx_wrap else x
        x = self._with_mirror(x, "tx")
        x = flaws.low_pass(x, *self.tx_filter) if self.tx_filter else x
        x = flaws.unbalanced(x, *self.tx_iq, self.q_lags[0]) + amplitude(self.leakage_dbc)
        if self.back_off_db is not None:
            x = flaws.amplified(x, self.back_off_db, self.amplifier_memory)
        return x

    def _through_receiver(self, y):
        y = flaws.with_spur(y, *self.rx_spur) if self.rx_spur else y
        if self.snr_db is not None:
            y = y + amplitude(-self.snr_db) * noise(self._rng(0), y.shape)
        y = flaws.low_pass(y, *self.rx_filter) if self.rx_filter else y
        mixer = self._turns([self.rx_lo_offset * self.rate_hz], y.shape[1])
        y = flaws.unbalanced(y * mixer, *self.rx_iq, self.q_lags[1]) * mixer.conj()
        y = y + self.second_order * np.abs(y) ** 2 + amplitude(self.dc_dbc)
        y = self._with_gain_change(y, self.rx_gain_change)
        y = flaws.dc_blocked(y, self.notch) if self.notch else y
        y = flaws.wrapped(y, self.rx_wrap) if self.rx_wrap else y
        return self._with_mirror(y, "rx")

    def _with_gain_change(self, x, change):
        if not change:
            return x
        shape, db, samples = change
        since_start = (np.arange(x.shape[1]) - LEAD_SAMPLES) % self.waveform.frame_period
        return x * flaws.gain_course(shape, db, since_start, samples)

    def _with_mirror(self, x, end):
        if self.mirrored and self.mirrored[0] == end:
            x[self.mirrored[1]] = 1j * x[self.mirrored[1]].conj()
        return x

    def _rays(self):
        """Each ray's taps and Doppler shift. A moving channel has eight, from all directions."""
        if not self.doppler_hz:
            return [(self._taps(), 0.0)]
        angles = np.pi * (np.arange(8) + self._rng(3).random()) / 8
        return [
            (replace(self, seed=self.seed + 1000 * ray)._taps() / 8**0.5, self.doppler_hz * cosine)
            for ray, cosine in enumerate(np.cos(angles))
        ]

    def _received(self):
        x = self._sent()
        y = sum(_filtered(x, taps) * self._turns([hz], x.shape[1]) for taps, hz in self._rays())
        return flaws.delayed(y, self.delays) if self.delays else y

    def _phase(self, count):
        white = self._rng(4).standard_normal(count)
        phase = np.cumsum(white) * np.sqrt(2 * np.pi * self.linewidth_hz / self.rate_hz)
        if self.pll_db is not None:
            decades = np.log10(np.maximum(np.fft.rfftfreq(count, 1 / self.rate_hz), 1))
            dbc = np.interp(decades, np.log10(MASK_OFFSETS_HZ), PLL_MASK_DBC + self.pll_db)
            phase += np.fft.irfft(np.fft.rfft(white) * np.sqrt(10 ** (dbc / 10) * self.rate_hz))
        return phase

    def _interference(self, count):
        rng, it = self._rng(5), self.interferer
        inside = np.abs(np.fft.fftfreq(count)) <= it.bandwidth / 2
        signal = np.fft.ifft(np.fft.fft(noise(rng, (count,))) * inside)
        signal *= amplitude(it.level_db) / np.sqrt(np.mean(np.abs(signal) ** 2))
        # One burst at a random place in each slot keeps the duty exact.
        slot = round(it.burst_samples / it.duty)
        starts = rng.integers(0, slot - it.burst_samples, count // slot + 1, endpoint=True)
        since = np.arange(count) % slot - np.repeat(starts, slot)[:count]
        signal *= (since >= 0) & (since < it.burst_samples)
        phases = np.exp(2j * np.pi * rng.random((self.n_rx, 1)))
        return (phases * signal * self._turns([it.centre * self.rate_hz], count)).astype("c8")


def diagnose(waveform, samples, rate_hz=20e6, block_samples=65536, inject_cfo_hz=0.0):
    receiver = StreamReceiver(waveform, len(samples), rate_hz)
    diagnoser = Diagnoser(receiver, rate_hz, inject_cfo_hz)
    for start in range(0, samples.shape[1], block_samples):
        block = Block(samples[:, start : start + block_samples], start)
        diagnoser.feed(block, receiver.process(block).results)
    diagnoser.feed(None, receiver.flush().results)
    return diagnoser.conclude()


def causes(diagnosis):
    return [finding.cause for finding in diagnosis.findings]


def _late(x, lags):
    return np.array([np.roll(row, lag) for row, lag in zip(x, lags, strict=True)]) if lags else x


def _filtered(x, taps):
    if taps.shape[2] < 8:
        return through(x, taps)[:, : x.shape[1]]
    responses = np.fft.fft(taps.astype("c8"), x.shape[1], norm="forward") * x.shape[1]
    return np.fft.ifft((responses * np.fft.fft(x, norm="ortho")).sum(axis=1), norm="ortho")

"""Throughput in channel samples per CPU-second, beside liquid-dsp and GNU Radio."""

import os
import tempfile
import time
from itertools import repeat
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks import peers, streams
from benchmarks.command import Replay, command_cost
from mimo_cfo.radio.source import BLOCK_SAMPLES, Block
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.scenarios import foreign_signals
from tests.support.signals import RATE_HZ, noise, turned

_ROUNDS = 9
_USUAL_FRAMES = 1536  # 403 MB of 2 channels


def _search_rate(samples: np.ndarray) -> float:
    """The receiver alone on blocks in memory, as the peers are timed."""
    receiver, done = StreamReceiver(Waveform(), len(samples), RATE_HZ), 0
    began = time.process_time()
    while time.process_time() - began < 1:
        for first in range(0, samples.shape[1], BLOCK_SAMPLES):
            block = Block(samples[:, first : first + BLOCK_SAMPLES], done)
            receiver.process(block)
            done = block.end_sample
    return len(samples) * done / (time.process_time() - began)


def _show(label: str, rates: list[float], peer_rates: list[float] | None = None) -> None:
    spread = f"({min(rates) / 1e6:.0f}-{max(rates) / 1e6:.0f})" if len(rates) > 1 else ""
    ratio = f"{median(np.divide(rates, peer_rates)):.1f} x liquid" if peer_rates else ""
    print(f"{label:<52}{median(rates) / 1e6:7.1f} M {spread:<11}{ratio}", flush=True)


def _real_link(folder: Path, n_tx: int, n_rx: int, frames: int) -> Replay:
    replay = Replay(folder / f"{frames}.cf32", n_tx, n_rx, frames)
    return replay.write(streams.blocks(n_tx, n_rx, frames))


def _replays(folder: Path, liquid: Path) -> None:
    """Start-up, and the examination that ends a run, cancel in the difference of two lengths."""
    files = [_real_link(folder, 2, 2, times * _USUAL_FRAMES) for times in (1, 4, 10)]
    theirs, costs, alone = [], [], []
    for _ in range(_ROUNDS):
        theirs.append(peers.liquid_rate(liquid, 11))
        costs.append([file.cost() for file in files])
        alone.append([file.cost(cores=1) for file in (files[0], files[-1])])
    _show("liquid-dsp, 11 payload symbols", theirs)
    for file, runs in zip(files, zip(*costs, strict=True), strict=True):
        size = f"{8 * file.channel_samples / 1e9:.1f} GB"
        used = f"{median(run.cpu_s for run in runs):.2f} s, {runs[0].peak_mb:.0f} MB"
        rates = [file.channel_samples / run.cpu_s for run in runs]
        _show(f"rx, {size}, start-up included ({used})", rates, theirs)
    extra = files[-1].channel_samples - files[0].channel_samples
    for label, rounds in (("two cores", costs), ("one core", alone)):
        rates = [extra / (runs[-1].cpu_s - runs[0].cpu_s) for runs in rounds]
        _show(f"rx without start-up, on {label}", rates, theirs)
    two, one = ([runs[-1].wall_s - runs[0].wall_s for runs in rounds] for rounds in (costs, alone))
    print(f"Wall time without start-up, two cores over one: {median(np.divide(two, one)):.2f}")
    for file in files:
        file.path.unlink()


def _scaling(folder: Path) -> None:
    for n_tx, n_rx in ((2, 1), (2, 2), (2, 4), (2, 8), (4, 4)):
        short, long = (_real_link(folder, n_tx, n_rx, n) for n in (256, 256 + 8192 // n_rx))
        cpu_s = [min(file.cost().cpu_s for _ in range(3)) for file in (short, long)]
        frame_s = (cpu_s[1] - cpu_s[0]) / (long.frames - short.frames)
        label = f"rx, {n_tx} TX {n_rx} RX, less start-up ({1e6 * frame_s:.0f} us a frame)"
        _show(label, [long.channel_samples / long.frames / frame_s])
        long.path.unlink()


def _searches(folder: Path, liquid: Path) -> None:
    hiss = noise(np.random.default_rng(0), (2, 16 * BLOCK_SAMPLES), 1e-4)
    inputs = {"noise": hiss, "DC": hiss + 0.1, "a tone": hiss + turned(0.1 + 0 * hiss, 100.3)}
    if data := os.environ.get("MIMO_CFO_TEST_DATA"):
        lte = foreign_signals(Path(data))["lte_fdd_1815MHz_hackrf_19.2Msps.cs8"]
        inputs["LTE"] = hiss + 0.1 * lte[:, : hiss.shape[1]]
    else:
        print("Set MIMO_CFO_TEST_DATA to search an LTE recording too.")
    StreamReceiver(Waveform(), 2, RATE_HZ).process(Block(hiss, 0))
    theirs, ours = [], []
    for _ in range(_ROUNDS):
        theirs.append(peers.liquid_rate(liquid, 0))
        ours.append([_search_rate(samples) for samples in inputs.values()])
    _show("liquid-dsp, searching noise", theirs)
    for index, name in enumerate(inputs):
        _show(f"receiver, searching {name}", [row[index] for row in ours], theirs)
    file = Replay(folder / "noise.cf32", 2, 2, 0).write(repeat(hiss, 240))
    count = file.channel_samples
    rates = [count / file.cost().cpu_s for _ in range(_ROUNDS)]
    _show(f"rx, {8 * count / 1e9:.1f} GB of noise, start-up included", rates, theirs)
    file.path.unlink()


def run(replays_only: bool = False) -> None:
    command_cost(["rx", "--no-gui", "--frames=1"])  # It compiles, if need be.
    print(f"Channel samples per CPU-second: median (range) of {_ROUNDS} rounds")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        liquid = peers.build_liquid(folder)
        _replays(folder, liquid)
        if replays_only:
            return
        _searches(folder, liquid)
        _scaling(folder)
    if rate := peers.gnu_radio_rate():
        _show("GNU Radio ofdm_sync_sc_cfb", [rate])
    else:
        print("GNU Radio is not installed.")

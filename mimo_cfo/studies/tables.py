"""A sweep's numbers as CSV."""

import csv
import io
from collections.abc import Iterable, Mapping
from math import isnan
from typing import Any

import numpy as np

from mimo_cfo.studies import baselines
from mimo_cfo.studies.figures import SweepFigure
from mimo_cfo.studies.on_radio import RadioResults
from mimo_cfo.studies.scoring import BASELINES
from mimo_cfo.studies.sweep import Results

SWEEP_VERSION = 3
_MEASURES = (
    "trials",
    "missed",
    "outliers",
    "false_frames",
    "mse_inliers",
    "mse_with_outliers",
    "average_crb",
    "above_crb_db",
    "standard_error_db",
)
_RADIO_COLUMNS = (
    "radio",
    "serial",
    "radio_rate_hz",
    "frequency_hz",
    "tx_gain_db",
    "rx_gain_db",
    "radio_snr_db",
    "radio_cfo_hz",
)
_EXACT = ("sample_rate_hz", "radio_rate_hz", "frequency_hz")


def _cell(column: str, value: object) -> object:
    if isinstance(value, float):
        return "" if isnan(value) else f"{value:.{12 if column in _EXACT else 6}g}"
    if column in ("radio", "serial") and str(value).startswith(tuple("=+-@")):
        return f"'{value}"  # A spreadsheet would run it as a formula.
    return value


def _csv(rows: Iterable[Mapping[str, object]]) -> bytes:
    versioned = [{**row, "sweep_version": SWEEP_VERSION} for row in rows]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(versioned[0])
    writer.writerows(map(_cell, row, row.values()) for row in versioned)
    return text.getvalue().encode()


def sweep_table(
    figure: SweepFigure, results: Results, seed: int, radio: RadioResults | None = None
) -> bytes:
    return _csv(sweep_rows(figure, results, seed, radio))


def sweep_rows(
    figure: SweepFigure, results: Results, seed: int, radio: RadioResults | None = None
) -> list[dict[str, Any]]:
    """One row per curve and SNR, with every setting needed to repeat it. A radio's come last."""
    rows = [row | dict.fromkeys(_RADIO_COLUMNS) for row in _rows(figure, results, seed)]
    if radio:
        info, conditions = radio.info, radio.info.conditions
        state = (info.name, conditions.serial, info.sample_rate_hz, info.frequency_hz)
        levels = (conditions.tx_gain_db, conditions.rx_gain_db, radio.snr_db, radio.cfo_hz)
        columns = dict(zip(_RADIO_COLUMNS, (*state, *levels), strict=True))
        rows += [row | columns for row in _rows(figure, radio.results, seed)]
    return rows


def _rows(figure: SweepFigure, results: Results, seed: int) -> list[dict[str, Any]]:
    rows = []
    for curve in figure.curves:
        system, waveform = curve.system, curve.system.waveform
        settings = {
            "training": waveform.training,
            "n_tx": waveform.n_tx,
            "n_rx": system.n_rx,
            "combs": " ".join(map(str, waveform.combs)),
            "comb_spacing": waveform.comb_spacing,
            "fft_size": waveform.fft_size,
            "prefix": waveform.prefix,
            "chu_root": waveform.chu_root,
            "sample_rate_hz": system.sample_rate_hz,
            "max_cfo": baselines.MAX_CFO if curve.estimator in BASELINES else system.cfo_limit,
            "seed": seed,
        }
        for snr_db, tally in results[system, curve.estimator].items():
            measures = {name: getattr(tally, name) for name in _MEASURES}
            interval = {"mse_low": tally.mse_low, "mse_high": tally.mse_high}
            point = {"estimator": curve.estimator, "snr_db": snr_db}
            rows.append(point | measures | settings | interval)
    return rows


def column_table(columns: Mapping[str, np.ndarray]) -> bytes:
    return _csv(dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))

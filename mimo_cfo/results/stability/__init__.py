"""How steady a frequency offset is: its mean, drift, Allan deviation and phase noise."""

from mimo_cfo.results.stability.accumulator import Figures, Stability

__all__ = ["Figures", "Stability"]

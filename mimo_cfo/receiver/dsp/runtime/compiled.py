"""The decorator that marks the DSP's compiled functions. `mimo_cfo.jit` says how it works."""

from mimo_cfo.jit.kernel import kernel

__all__ = ["kernel"]

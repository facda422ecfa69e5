"""FFTW and vector helpers for the kernels."""

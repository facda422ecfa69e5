"""Compiling, FFTW and vector helpers."""

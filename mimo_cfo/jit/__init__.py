"""Turns functions marked `@kernel` into machine code with Numba, and keeps that code on disk."""

"""Teach Numba the operations of `lanes`, as LLVM's vectors. Importing the modules does it."""

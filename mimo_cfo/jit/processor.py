"""The processor that kernels are compiled for: this one, unless Numba's settings name another."""

from contextlib import suppress

import llvmlite.binding as llvm
from numba import config


def _features() -> str:
    if config.CPU_FEATURES is not None:
        return str(config.CPU_FEATURES)
    with suppress(RuntimeError):  # LLVM cannot list them on every system.
        features = llvm.get_host_cpu_features()
        for name in features:
            features[name] &= bool(config.ENABLE_AVX) or not name.startswith("avx")
        return str(features.flatten())
    return ""


NAME: str = config.CPU_NAME or llvm.get_host_cpu_name()
FEATURES = _features()
"""As LLVM lists them: "+avx2,-avx512f" and so on."""

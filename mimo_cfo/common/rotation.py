"""Turn angles of any size into single-precision phasors."""

import numpy as np


def turn_phasors(turns: np.ndarray) -> np.ndarray:
    """exp(j 2 pi turns) as complex64. Whole turns go first, so single precision is enough."""
    angle = (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi)
    rotation = np.empty(angle.shape, np.complex64)
    rotation.real, rotation.imag = np.cos(angle), np.sin(angle)
    return rotation

"""The package's own compiler. Only these modules use parts of Numba that are not public."""

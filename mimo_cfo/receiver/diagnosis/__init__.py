"""Why a link is as it is: plain NumPy on a few frames a second, off the samples' road."""

"""Fit a model of the link to one frame's raw samples, using that every sample sent is known."""

"""Plots, with their axes, marks and markers."""

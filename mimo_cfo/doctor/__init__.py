"""Checks of the installation, the radio and the computer."""

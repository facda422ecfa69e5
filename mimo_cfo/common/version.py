"""This release's version number. Packaging reads it from here too."""

VERSION = "0.3.0"

#!/usr/bin/env python3
"""Receive frames: the same as `mimo-cfo rx`, with the same flags."""

import sys

try:
    from mimo_cfo.cli.main import main
except ModuleNotFoundError as error:
    sys.exit(f"{error}. Run scripts/setup, then this script with .venv/bin/python.")

if __name__ == "__main__":
    sys.exit(main(["rx", *sys.argv[1:]]))

#!/usr/bin/env python3
"""Receive random legal waveforms with every array index in the kernels checked.

Compiled kernels check no index, so a slip reads or writes other memory in silence. Run this after
changing one. It compiles its own copy of the kernels, which is why it is not among the tests.
"""

import argparse
import os
import sys
import traceback
from pathlib import Path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, default=400, help="how many to try (default 400)")
    parser.add_argument("--first-seed", type=int, default=0, help="each link has its own seed")
    options = parser.parse_args()
    os.environ["NUMBA_BOUNDSCHECK"] = "1"  # Numba reads this when it is imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.path.append(str(Path(__file__).resolve().parents[1]))
    from mimo_cfo.cli.compiling import compile_bar
    from mimo_cfo.receiver.dsp.warm_up import warm_up
    from mimo_cfo.transmitter.waveform import Waveform
    from tests.support.random_links import FRAMES, random_link

    with compile_bar() as compiling:
        warm_up(Waveform(), 2, on_progress=compiling)
    frames, failed = 0, []
    for seed in range(options.first_seed, options.first_seed + options.links):
        link = random_link(seed)
        try:
            frames += len(link.receive())
        except Exception:
            failed.append(seed)
            print(f"Seed {seed}: {link}\n{traceback.format_exc(limit=-2)}", flush=True)
    print(f"{options.links} links gave {frames} frames of the {FRAMES * options.links} sent.")
    if failed:
        sys.exit(
            f"{len(failed)} failed. To see the line at fault, set NUMBA_DISABLE_JIT=1 and run this "
            f"with --first-seed {failed[0]} --links 1."
        )
    print("No index was out of bounds.")


if __name__ == "__main__":
    main()

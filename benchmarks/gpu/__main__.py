"""`python -m benchmarks.gpu` checks and times three samplers, and prints a table to paste back.

It ends within eight minutes, with the rows that it has by then. Without a GPU it runs the CPU's.
The exit status is 1 if a row is wrong or fails.
"""

from __future__ import annotations

import argparse
import os
import threading

_LIMIT = 470.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10.0, help="of sampling, for a GPU's row")
    seconds = parser.parse_args().seconds
    failures: list[str] = []

    def give_up() -> None:
        print("\nThe time ran out before the remaining rows.", flush=True)
        os._exit(bool(failures))  # Nothing else interrupts the compiler.

    clock = threading.Timer(_LIMIT, give_up)
    clock.daemon = True
    clock.start()
    from benchmarks.gpu.rows import print_rows  # Loading JAX counts against the limit.

    print_rows(seconds, failures)
    raise SystemExit(bool(failures))


if __name__ == "__main__":
    main()

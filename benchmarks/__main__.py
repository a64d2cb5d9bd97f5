"""Measure Halfway beside its peers, and print a Markdown table.

The exit status is 1 if a trial failed or gave a wrong answer. A missed target is only reported.
"""

import argparse
import signal
import sys

from benchmarks.rows import ROWS
from benchmarks.table import machine, table
from benchmarks.trials import Readings


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=ROWS, metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--repeats", type=int, default=5, metavar="N", help="default: 5")
    options = parser.parse_args()
    if options.repeats < 1:
        parser.error("--repeats: use at least 1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    lines = [line for name in ROWS if name in (options.only or ROWS) for line in ROWS[name]]
    hardware, readings = machine(), Readings()
    try:
        readings.take((trial for line in lines for trial in line.trials), options.repeats)
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    print(table(lines, readings))
    checked = "" if readings.failures else " Every answer matched the NumPy reference."
    print(f"\nMedians of {options.repeats}, interleaved.{checked}\n{hardware}")
    return 1 if readings.failures else 0


if __name__ == "__main__":
    sys.exit(main())

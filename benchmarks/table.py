"""The readings as a Markdown table, and the machine that gave them."""

import contextlib
import os
import platform
import re
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path

import psutil
import zmq

from benchmarks.lines import Line
from benchmarks.trials import Readings

_VERDICTS = {True: "met", False: "**missed**", None: ""}


def table(lines: Iterable[Line], readings: Readings) -> str:
    rows = [("work", "measured", "ratio", "target", "verdict"), ("---",) * 5]
    for line in lines:
        failures = [f"{t}: {readings.failures[t]}" for t in line.trials if t in readings.failures]
        if failures:
            rows.append((line.title, "; ".join(failures), "", str(line.target), "**failed**"))
        else:
            measured, ratio, met = line.cells(readings)
            rows.append((line.title, measured, ratio, str(line.target), _VERDICTS[met]))
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def machine() -> str:
    """Call it before the trials, for the load."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = psutil.virtual_memory().total / 2**30
    return (
        f"{_processor()}, {cores} cores, {memory:.0f} GiB, {platform.system()} "
        f"{platform.machine()}; load {os.getloadavg()[0]:.1f} beforehand. "
        f"Python {platform.python_version()}, NumPy {version('numpy')}, "
        f"pyzmq {zmq.pyzmq_version()}, libzmq {zmq.zmq_version()}."
    )


def _processor() -> str:
    with contextlib.suppress(OSError):
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return found[1]
    return platform.processor() or "An unnamed processor"

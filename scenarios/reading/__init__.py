"""From a built-in name, a file or a table to a checked scenario."""

from scenarios.reading.document import read_scenario
from scenarios.reading.overrides import Overrides
from scenarios.reading.source import load_scenario

__all__ = ["Overrides", "load_scenario", "read_scenario"]

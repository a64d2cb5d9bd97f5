"""The launcher, with the census held back until the rounds have ended.

The product has no such switch, so importing this module patches it. The agents' processes import it
too, before they are forked.
"""

import math
import os
import sys

from halfway.agents.protocol.participation import Participation
from halfway.agents.runtime.fork_server import PRELOAD

_is_due = Participation.is_due


def _is_due_at_the_end(self: Participation, round: int, finished: bool) -> bool:
    return finished and _is_due(self, round, finished)


Participation.is_due = _is_due_at_the_end  # type: ignore[method-assign]
Participation.rests_until = math.inf  # type: ignore[assignment, method-assign]

if __name__ == "__main__":
    from halfway.scenarios.cli.main import run_command

    os.environ[PRELOAD] = "benchmarks.programs.without_census"
    sys.exit(run_command("run", sys.argv[1:], __name__))

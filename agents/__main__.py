"""`python -m agents CONFIG`: one agent, alone, with no launcher."""

import sys

from agents.command import main

sys.exit(main())

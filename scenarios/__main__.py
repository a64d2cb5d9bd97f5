"""`python -m scenarios COMMAND`, the same as `halfway COMMAND`."""

import sys

from scenarios.cli import main

sys.exit(main())

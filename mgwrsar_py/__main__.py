"""`python -m mgwrsar_py` is the command `mgwrsar`."""

import sys

from mgwrsar_py.command.main import main

sys.exit(main())

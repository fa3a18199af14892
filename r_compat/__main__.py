"""`python -m r_compat` runs the validation suite."""

import sys

from r_compat.suite import main

sys.exit(main())

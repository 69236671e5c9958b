"""`python -m qmri`: the same as the `qmri` command."""

import sys

from qmri._cli import main

if __name__ == "__main__":
    sys.exit(main())

"""`python -m qmri`: the same as the `qmri` command."""

import sys

from qmri._cli import command

if __name__ == "__main__":
    sys.exit(command())

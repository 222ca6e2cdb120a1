"""`python -m hwlib` is the `hwlib` command."""

import sys

from hwlib.cli.main import main

if __name__ == "__main__":
    sys.exit(main())

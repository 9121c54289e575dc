"""`python -m kupiec`."""

import sys

from kupiec.cli import main

if __name__ == "__main__":
    sys.exit(main())

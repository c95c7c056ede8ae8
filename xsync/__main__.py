"""``python -m xsync``."""

import sys

from xsync.cli import main

if __name__ == "__main__":
    sys.exit(main())

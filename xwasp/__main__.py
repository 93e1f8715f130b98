"""``python -m xwasp`` is the ``xwasp`` command."""

import sys

from xwasp._cli import main

if __name__ == "__main__":
    sys.exit(main())

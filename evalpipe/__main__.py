"""`python -m evalpipe`."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # Python has put the current folder first, where the command never looks. That of a checkout is needed, though.
    if not sys.flags.safe_path and Path(sys.path[0]).resolve() != Path(__file__).resolve().parents[1]:
        del sys.path[0]
    from _evalpipe_start import main

    sys.exit(main())

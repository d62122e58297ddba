"""`python sweep/run.py ARGS` is `eeg-sweep ARGS`."""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).resolve().parent.parent)
    from sweep.cli import main

    main()

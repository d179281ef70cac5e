"""For spark-submit: takes the arguments of `fleet-fatigue status`."""

import sys

from fatigue_udfs.cli import main

if __name__ == "__main__":
    main(["status", *sys.argv[1:]])

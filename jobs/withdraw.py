"""For spark-submit: takes the arguments of `fleet-fatigue withdraw`."""

import sys

from fatigue_udfs.cli import main

if __name__ == "__main__":
    main(["withdraw", *sys.argv[1:]])

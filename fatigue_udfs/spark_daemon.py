"""PySpark's daemon, with the nightly job's libraries loaded before it forks its workers.

Otherwise every worker takes about three seconds to load them. A cluster can use it too: set
`spark.python.daemon.module` to this module's name.
"""

import gc
import sys
from contextlib import redirect_stdout
from importlib import import_module
from importlib.machinery import PathFinder


def _prefer_compiled_pyspark() -> None:
    """Spark puts a zip of PySpark's source first, which Python would compile at every start.

    It is passed over if it lies within the installed PySpark, which then has the same code.
    """
    folders = [entry for entry in sys.path if not entry.endswith((".zip", ".jar"))]
    installed = PathFinder.find_spec("pyspark", folders)
    for folder in (installed and installed.submodule_search_locations) or ():
        sys.path[:] = [entry for entry in sys.path if not entry.startswith(folder)]


def main() -> None:
    """Load the libraries, and serve. Spark reads the daemon's port from its standard output."""
    _prefer_compiled_pyspark()
    gc.disable()
    with redirect_stdout(sys.stderr):
        for name in ("pyspark.worker", "fatigue_udfs.fleet.engine"):
            import_module(name)
    import_module("fatigue_udfs.ingestion.worker").keep_freed_memory()
    gc.freeze()
    gc.enable()
    import_module("pyspark.daemon").manager()


if __name__ == "__main__":
    main()

"""`fleet-fatigue jars`."""


def command() -> None:
    """Fetch Delta Lake's JARs if need be, and list them, to copy to a cluster with no network.

    Example: fleet-fatigue jars
    """
    from fatigue_udfs.fleet.jars import delta_jars

    print(*delta_jars(), sep="\n")

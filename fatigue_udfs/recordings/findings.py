"""A doubt about a recording, of the kind that an engineer would raise on seeing it."""

from typing import Self

WITHDRAW = "take it out with `fleet-fatigue withdraw --path`"
"""How a remedy says to take a recording out of the lake."""


class Finding(str):
    """A warning that also gets a row in `findings`. It names the cause and the remedy.

    It is text, so it travels with a reader's other notes.

    >>> Finding("sentinel", "-9999 looks like a sentinel: list it under `cleaning.sentinels`.").kind
    'sentinel'
    """

    kind: str
    vehicle_id: str | None

    def __new__(cls, kind: str, message: str, vehicle_id: str | None = None) -> Self:
        """Make a finding. With no `vehicle_id`, it concerns every vehicle in the recording."""
        finding = super().__new__(cls, message)
        finding.kind, finding.vehicle_id = kind, vehicle_id
        return finding

    def __reduce__(self) -> tuple[type[Self], tuple[str, str, str | None]]:
        return type(self), (self.kind, str(self), self.vehicle_id)

"""The stages of a clock's repair, in their order."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import chain, islice

from fatigue_udfs.config.root import Config
from fatigue_udfs.recordings.batch import Batch
from fatigue_udfs.recordings.clock.direction import OldestFirst, Shelf
from fatigue_udfs.recordings.clock.faults import Faults
from fatigue_udfs.recordings.clock.jumps import Jumps, needs_no_repair
from fatigue_udfs.recordings.clock.rounding import Rounding
from fatigue_udfs.recordings.clock.stage import Stage
from fatigue_udfs.recordings.findings import Finding

_SHORT_ROWS = 1 << 17


def _through(stages: Sequence[Stage], batches: Iterable[Batch]) -> Iterator[Batch]:
    for batch in batches:
        yield from _through(stages[1:], stages[0].add(batch)) if stages else [batch]


class ClockRepair:
    """Makes each vehicle's time rise, where the rows show how. No row is lost or sorted.

    `findings` says what was done, once the batches are exhausted. With `times_of_day`, a step back
    of over 12 hours is midnight.
    """

    def __init__(self, config: Config) -> None:
        self._config, self.times_of_day = config, False
        self.findings: list[Finding] = []

    def _stages(self, shelf: Shelf, findings: list[Finding]) -> list[Stage]:
        jumps = Jumps(self._config.counting, findings, times_of_day=self.times_of_day)
        faults = Faults(drop=self._config.cleaning.time_faults == "drop")
        return [OldestFirst(shelf, findings), jumps, Rounding(findings), faults]

    def of(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """Yield the rows with mended times. Raises DataError at the end if time fails to rise."""
        batches = iter(batches)
        start = list(islice(batches, 1))
        if start and len(start[0]) < _SHORT_ROWS:
            start += islice(batches, 1)
            if len(start) == 1 and needs_no_repair(start[0].time_ns):  # as most short trips
                yield start.pop()
                return
        yield from self._repaired(chain((start.pop(0) for _ in range(len(start))), batches))

    def _repaired(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        vehicles: dict[str, tuple[list[Stage], list[Finding]]] = {}
        with ExitStack() as stack:
            shelf = Shelf(stack)
            for batch in batches:
                if batch.vehicle_id not in vehicles:
                    findings: list[Finding] = []
                    vehicles[batch.vehicle_id] = self._stages(shelf, findings), findings
                yield from _through(vehicles[batch.vehicle_id][0], [batch])
            for vehicle_id, (stages, findings) in vehicles.items():
                for k, stage in enumerate(stages, 1):
                    yield from _through(stages[k:], stage.finish())
                whose = vehicle_id if len(vehicles) > 1 else None
                self.findings += [
                    type(finding)(finding.kind, finding, whose) for finding in findings
                ]

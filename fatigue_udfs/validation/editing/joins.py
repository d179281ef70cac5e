"""Joining the stretches of a recording that are kept, in all channels at once."""

import numpy as np

from fatigue_udfs.arrays import FloatArray, IntArray

STEP_ALLOWANCE = 1.01  # with none, a cut that starts on the steepest step could never be joined


def _rise(samples: int) -> FloatArray:
    """Half a cosine from 0 to 1, without its two ends, as a column."""
    return np.asarray((1 - np.cos(np.pi * np.arange(1, samples + 1) / (samples + 1))) / 2)[:, None]


def largest_steps(values: FloatArray, gaps: IntArray) -> FloatArray:
    """Each channel's largest change from one sample to the next, gaps aside."""
    steps = np.abs(np.diff(values, axis=0))
    steps[gaps - 1] = 0
    return np.asarray(steps.max(axis=0))


def bridged(values: FloatArray, gaps: IntArray, samples: int, steepest: FloatArray) -> FloatArray:
    """The rows with half a cosine across each gap. That is monotonic, so it adds no cycle."""
    parts = []
    for start, stop in zip([0, *gaps], [*gaps, len(values)], strict=True):
        if start:
            change = values[start] - values[start - 1]
            needed = np.pi / 2 * np.abs(change[steepest > 0]) / steepest[steepest > 0]
            count = int(np.clip(np.ceil(needed.max(initial=0)), samples, 100 * samples))
            parts.append(values[start - 1] + change * _rise(count))
        parts.append(values[start:stop])
    return np.vstack(parts)


class Joiner:
    """Replaces a cut by a cross-fade from its first samples into its last.

    Every channel gets the same weights, and they add up to 1. So channels stay in phase, and no
    weighted sum of them leaves its recorded span. A fade is lengthened until no step in it
    passes the channel's `steepest` by more than 1%.
    """

    def __init__(self, values: FloatArray, samples: int, steepest: FloatArray) -> None:
        self._values, self._samples, self._steepest = values, samples, steepest * STEP_ALLOWANCE
        self._fades: dict[tuple[int, int], FloatArray] = {}

    def fade(self, start: int, stop: int) -> FloatArray:
        """The rows that stand for rows `start` to `stop`: all of them, if no fade is shorter."""
        if (start, stop) not in self._fades:
            self._fades[start, stop] = self._shortest(start, stop)
        return self._fades[start, stop]

    def _shortest(self, start: int, stop: int) -> FloatArray:
        values, count = self._values, self._samples
        while count < stop - start:
            rise = _rise(count)
            rows = (1 - rise) * values[start : start + count] + rise * values[stop - count : stop]
            steps = np.diff(np.vstack([values[start - 1], rows, values[stop]]), axis=0)
            if (np.abs(steps) <= self._steepest + 1e-12 * np.abs(values[start])).all():
                return rows
            count += count // 2 + 1
        return values[start:stop]

    def joined(self, cuts: IntArray) -> tuple[FloatArray, IntArray]:
        """The edited rows, and for each its row in the recording, or -1 within a fade.

        `cuts` has a row (start, stop) for each cut, in order, and spares the first and last row.
        """
        parts, sources, done = [], [], 0
        for start, stop in cuts.tolist():
            if len(fade := self.fade(start, stop)) < stop - start:
                parts += [self._values[done:start], fade]
                sources += [np.arange(done, start), np.full(len(fade), -1)]
                done = stop
        parts.append(self._values[done:])
        sources.append(np.arange(done, len(self._values)))
        return np.vstack(parts), np.concatenate(sources)

"""The true model: run at most once per point, checked, cached and counted."""

import math
from collections import Counter
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from typing import Any

import numpy as np

from fatigue_udfs.arrays import FloatArray
from fatigue_udfs.errors import ConfigError, DataError, first_few
from fatigue_udfs.optimisation.cache import Cache
from fatigue_udfs.optimisation.models import Runner
from fatigue_udfs.progress import with_progress


def _number(value: Any) -> float:
    """NaN for anything but a real number."""
    array = np.asarray(value, object)
    plain = np.asarray(array.item() if array.size == 1 else None)
    return float(plain) if plain.ndim == 0 and plain.dtype.kind in "fiu" else math.nan


class TrueModel:
    """From points of shape (points, variables) to responses of shape (points, responses).

    `by_stage` counts the distinct points that each `stage` was the first to need, and `cached`
    how many of them all came from the cache.
    """

    def __init__(
        self,
        runner: Runner,
        variables: Sequence[str],
        responses: Sequence[str],
        cache: Cache | None,
    ) -> None:
        self._runner, self._variables, self._responses = runner, variables, responses
        self._cache, self.stage, self.cached = cache, "search", 0
        self.by_stage: Counter[str] = Counter()
        self._known: dict[tuple[float, ...], list[float]] = {}

    def _key(self, point: tuple[float, ...]) -> str:
        return repr(sorted(zip(self._variables, point, strict=True)))

    def _checked(self, answer: Any) -> dict[str, float]:
        if not isinstance(answer, Mapping):
            answer = {self._responses[0] if len(self._responses) == 1 else "one value": answer}
        for name in self._responses:
            if name not in answer:
                raise ConfigError(
                    f'The study needs the response "{name}", but the model gives '
                    f"{first_few(map(str, answer)) or 'none'}. Correct the name, or return each "
                    "response by name."
                )
            if not math.isfinite(_number(answer[name])):
                raise DataError(f'"{name}" is {answer[name]!r}, not a finite number.')
        numbers = {str(name): _number(value) for name, value in answer.items()}
        return {name: value for name, value in numbers.items() if math.isfinite(value)}

    def _run(self, point: tuple[float, ...]) -> tuple[tuple[float, ...], dict[str, float]]:
        variables = dict(zip(self._variables, point, strict=True))
        try:
            return point, self._checked(self._runner.run(variables))
        except DataError as error:
            place = ", ".join(f"{name} = {value:.8g}" for name, value in variables.items())
            raise DataError(
                f"The model failed at {place}: {error}\nCorrect the model, or keep the variables "
                "where it works."
            ) from error.__cause__

    def _run_all(
        self, points: list[tuple[float, ...]]
    ) -> Generator[tuple[tuple[float, ...], dict[str, float]], None, None]:
        if self._runner.workers == 1:
            yield from with_progress(map(self._run, points), len(points), "runs")
            return
        with ThreadPoolExecutor(self._runner.workers) as pool:
            try:
                runs = as_completed([pool.submit(self._run, point) for point in points])
                for done in with_progress(runs, len(points), "runs"):
                    yield done.result()
            finally:
                pool.shutdown(wait=False, cancel_futures=True)
                if self._runner.stop:
                    self._runner.stop()

    def _learn(self, point: tuple[float, ...], responses: Mapping[str, float]) -> None:
        self._known[point] = [responses[name] for name in self._responses]
        self.by_stage[self.stage] += 1

    def __call__(self, points: FloatArray) -> FloatArray:
        """The responses at these points."""
        wanted, to_run = list(map(tuple, points.tolist())), []
        for point in dict.fromkeys(point for point in wanted if point not in self._known):
            stored = self._cache.get(self._key(point)) if self._cache else {}
            if stored.keys() >= set(self._responses):
                self._learn(point, stored)
                self.cached += 1
            else:
                to_run.append(point)
        with closing(self._run_all(to_run)) as runs:
            for point, responses in runs:
                self._learn(point, responses)
                if self._cache:
                    self._cache.put(self._key(point), responses)
        return np.array([self._known[point] for point in wanted])

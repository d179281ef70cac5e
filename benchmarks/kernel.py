"""Counting speed beside pyLife, typhoon and rfcnt: one thread, 26 contexts on 20 load cases.

Every counter combines the channels, counts each load case once and sums damage per context. We
fill the range-mean matrices; pyLife's cycles are classed by range only, and typhoon and rfcnt
class theirs as they count. Counters take turns, and each one's best time stands.
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ[variable] = "1"

import argparse
import sys
import time

import numpy as np
import rfcnt
import typhoon
from load import benchmark_load
from pylife.stress.rainflow import FourPointDetector, LoopValueRecorder

from fatigue_udfs import default_contexts, pseudo_damages
from fatigue_udfs.counting.contexts import load_cases

CASES = load_cases(default_contexts())
TARGETS = {"smooth": 15, "noisy": 10}


def pylife_ranges(load, width):
    recorder = LoopValueRecorder()
    FourPointDetector(recorder=recorder).process(load)
    ranges = np.abs(np.asarray(recorder.values_from) - np.asarray(recorder.values_to))
    np.bincount(np.ceil(ranges / width).astype(np.int64))
    return ranges, 1.0


def typhoon_ranges(load, width):
    cycles, _ = typhoon.rainflow(load, bin_size=width)
    pairs = np.array(list(cycles))
    return np.abs(pairs[:, 0] - pairs[:, 1]), np.fromiter(cycles.values(), float)


def rfcnt_ranges(load, width):
    low = load.min() - width
    result = rfcnt.rfc(
        load,
        class_width=width,
        class_offset=low,
        class_count=int((load.max() - low) / width) + 2,
        hysteresis=0,
        residual_method=rfcnt.ResidualMethod.NONE,
        spread_damage=rfcnt.SDMethod.NONE,
    )
    return result["rp"][:, 0], result["rp"][:, 1]


def peer(ranges_of, dtype):
    """The peer as a function from channels to the closed cycles' damage by context."""

    def damages(channels):
        result = {}
        for case in CASES:
            (first, weight), *others = case.weights
            if not others and weight == 1:
                load = channels[first].astype(dtype, copy=False)
            else:
                load = np.multiply(channels[first], weight, dtype=dtype)
                for name, weight in others:
                    load += np.multiply(channels[name], weight, dtype=dtype)
            ranges, cycles = ranges_of(load, case.class_width)
            fourth = np.square(np.square(ranges))
            for name, exponent in zip(case.contexts, case.exponents, strict=True):
                result[name] = np.sum(cycles * (fourth if exponent == 4 else np.square(fourth)))
        return result

    return damages


COUNTERS = {
    "fleet-fatigue": lambda channels: pseudo_damages(channels, residual="none"),
    "pyLife": peer(pylife_ranges, np.float64),
    "typhoon": peer(typhoon_ranges, np.float32),
    "rfcnt": peer(rfcnt_ranges, np.float64),
}


def compare(form, samples, rounds):
    """Print one load's table, and return whether we agree with pyLife and meet the target."""
    channels = benchmark_load(samples, noisy=form == "noisy")
    best, results = dict.fromkeys(COUNTERS, np.inf), {}
    for _ in range(rounds):
        for name, counter in COUNTERS.items():
            start = time.perf_counter()
            results[name] = counter(channels)
            best[name] = min(best[name], time.perf_counter() - start)
    turning = np.mean(np.diff(np.diff(channels["fz_fl"]) > 0))
    print(f"\n{form}: {samples:,} samples a channel, {turning:.0%} of them turning points")
    print(f"{'counter':15}{'M load-case samples/s':>23}{'damage against pyLife':>24}")
    errors = {}
    for name, seconds in best.items():
        errors[name] = max(abs(results[name][c] / d - 1) for c, d in results["pyLife"].items())
        print(f"{name:15}{samples * len(CASES) / seconds / 1e6:23,.0f}{errors[name]:24.1e}")
    ours = best.pop("fleet-fatigue")
    ratio = min(best.values()) / ours
    print(f"{ratio:.1f} times the fastest peer, {min(best, key=best.get)} (target {TARGETS[form]})")
    return errors["fleet-fatigue"] < 1e-12 and ratio >= TARGETS[form]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2_000_000)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    passed = [compare(form, options.samples, options.rounds) for form in TARGETS]
    sys.exit(0 if all(passed) else 1)

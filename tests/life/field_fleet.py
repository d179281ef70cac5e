"""A simulated fleet's lake of daily damage, and tables of its failures."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from fatigue_udfs import Config
from fatigue_udfs.config.root import resolve_contexts
from fatigue_udfs.counting.channels import count_channels
from fatigue_udfs.counting.contexts import load_cases
from fatigue_udfs.counting.packing import pack
from tests.small_lakes import append, record_run

START = date(2024, 1, 1)
CONTEXTS = {f"b{m}_{c}": {"weights": {c: 1}, "exponent": m} for c in "xz" for m in (4, 8)}


def day(number):
    return START + timedelta(int(number))


def simulate_use(vehicles, days, load_cases, rng):
    """Daily km, shape (vehicles, days), and load factors, shape (vehicles, days, load cases).

    Vehicles enter service over the first third of the time, and rest on one day in five. Their
    mileage scatters by 40%. Their loads scatter by 12% together, by 10% more in each load case,
    and by 15% from day to day. A day's pseudo-damage is its km times the factor to the exponent.
    """
    km = 50 * rng.lognormal(0, 0.4, (vehicles, 1)) * rng.gamma(3, 1 / 3, (vehicles, days))
    km *= np.arange(days) >= rng.integers(0, days // 3 + 1, (vehicles, 1))
    km *= rng.random((vehicles, days)) > 0.2
    logs = rng.normal(0, 0.12, (vehicles, 1, 1)) + rng.normal(0, 0.1, (vehicles, 1, load_cases))
    return km, np.exp(logs + rng.normal(0, 0.15, (vehicles, days, 1)))


def failure_days(added_damage, shape, scale, rng):
    """The day on which each vehicle's damage, shape (vehicles, days), passes a Weibull strength.

    It is the number of days for a part that outlasts them all.
    """
    strengths = scale * rng.weibull(shape, (len(added_damage), 1))
    return (added_damage.cumsum(axis=1) < strengths).sum(axis=1)


def write_lake(folder, km, damages, factors=None):
    """`km` and each context's damage have the shape (vehicles, days). `factors` gives spectra."""
    ids = np.array([f"{k:04}" for k in range(len(km))])
    owners, days = np.nonzero(km)
    dates = np.array([day(k) for k in range(km.shape[1])])[days]
    for name, damage in damages.items():
        shared = {"context": name, "exponent": float(CONTEXTS[name]["exponent"])}
        hours = {"distance_km": km[km > 0], "duration_s": 60 * km[km > 0]}
        added = {"added_pseudo_damage": damage[km > 0]}
        append(
            folder, "daily_damage", vehicle_id=ids[owners], day=dates, **shared, **hours, **added
        )
        whole = {"distance_km": km.sum(1), "duration_s": 60 * km.sum(1)}
        append(
            folder, "vehicle_damage", vehicle_id=ids, pseudo_damage=damage.sum(1), **shared, **whole
        )
    settings = {name: CONTEXTS[name] | {"class_width": 0.01} for name in damages}
    config = Config(contexts=settings)
    if factors is not None:
        cases, counts = load_cases(resolve_contexts(config)), []
        for own in factors:  # one cycle a day
            loads = np.stack([0 * own, own], axis=1).reshape(-1, 2)
            counts.append(pack(count_channels(dict(zip("xz", loads.T, strict=True)), cases)))
        append(folder, "open_counts", vehicle_id=ids, counts=counts)
    record_run(folder, config)
    return ids


class Fleet:
    """The lake has the first `days`. The fleet goes on for `more`."""

    def __init__(self, folder, vehicles=300, days=360, more=183, seed=0):
        self.lake, self.days = folder / "lake", days
        self.km, factors = simulate_use(vehicles, days + more, 2, np.random.default_rng(seed))
        self.loads = dict(zip("xz", np.moveaxis(factors, 2, 0), strict=True))
        known = {name: self.damage(name[-1], int(name[1]))[:, :days] for name in CONTEXTS}
        self.ids = write_lake(self.lake, self.km[:, :days], known, factors[:, :days])

    def damage(self, load, exponent):
        return self.km * self.loads[load] ** exponent

    def fail(self, damage, share, seed, shape=2.5):
        """Each part's day of failure, the true scale, and a table of those up to the lake's end."""
        so_far = damage[:, : self.days].sum(axis=1)
        scale = np.quantile(so_far, 1 - share)
        days = failure_days(damage, shape, scale, np.random.default_rng([seed, 7]))
        seen, table = days < self.days, self.lake.parent / "failures.csv"
        rows = {"vehicle_id": self.ids[seen], "date": list(map(day, days[seen]))}
        pd.DataFrame(rows).to_csv(table, index=False)
        return days, scale, table

    def caught(self, result, days, share=0.2):
        """The next failures, those first on the list, and those first by mileage."""
        coming = set(self.ids[(days >= self.days) & (days < self.km.shape[1])])
        size = round(share * len(result.vehicles))
        by_km = sorted(result.vehicles, key=lambda each: -each.distance_km)
        lists = ({each.vehicle_id for each in own[:size]} for own in (result.vehicles, by_km))
        return len(coming), *(len(coming & own) for own in lists)

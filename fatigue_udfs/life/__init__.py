"""Damage in real units, life distributions under non-Gaussian loads, and failures in service."""

from fatigue_udfs.life.field.analysis import analyse_failures
from fatigue_udfs.life.field.result import FieldResult
from fatigue_udfs.life.field.table_alone import fit_lives
from fatigue_udfs.life.remaining import Part, VehicleLife, remaining_lives
from fatigue_udfs.life.settings import LifeStudy, load_study
from fatigue_udfs.life.sn_curve import MeanStress, SNCurve, count_damage, miner_sum
from fatigue_udfs.life.strain_life import StrainLife
from fatigue_udfs.life.strength import fit_strength
from fatigue_udfs.life.study import LifeResult, simulate_life

__all__ = [
    "FieldResult",
    "LifeResult",
    "LifeStudy",
    "MeanStress",
    "Part",
    "SNCurve",
    "StrainLife",
    "VehicleLife",
    "analyse_failures",
    "count_damage",
    "fit_lives",
    "fit_strength",
    "load_study",
    "miner_sum",
    "remaining_lives",
    "simulate_life",
]

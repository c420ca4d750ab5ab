"""Codecs side by side at equal bits, scored from decoded bytes on snapshots that none of them has seen."""

from emulator.compare.data_sizes import DataSizes
from emulator.compare.plan import ComparisonPlan
from emulator.compare.study import compare, compare_generated

__all__ = ["ComparisonPlan", "DataSizes", "compare", "compare_generated"]

"""Codecs side by side at equal bits, scored from decoded bytes on snapshots that none of them has seen."""

from emulator.compare.amounts import Amounts
from emulator.compare.plan import Plan
from emulator.compare.study import compare, compare_generated

__all__ = ["Amounts", "Plan", "compare", "compare_generated"]

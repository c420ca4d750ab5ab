"""Codecs side by side at equal bits, scored from decoded bytes on snapshots that none of them has seen."""

from emulator.compare.plan import Plan
from emulator.compare.study import compare

__all__ = ["Plan", "compare"]

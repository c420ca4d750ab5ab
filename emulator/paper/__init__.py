"""The paper's evaluation, rerun on this project's generator and codecs."""

from emulator.paper.plan import FULL, QUICK, PaperPlan
from emulator.paper.study import reproduce

__all__ = ["FULL", "QUICK", "PaperPlan", "reproduce"]

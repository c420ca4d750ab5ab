"""How a model does outside the environment that it learned: the three cases of 3GPP's study."""

from emulator.generalization.study import BUDGETS, CODECS, generalize

__all__ = ["BUDGETS", "CODECS", "generalize"]

"""The runner behind `run`, `compare` and `paper`: independent tasks on all cores or on a cluster, kept as they end."""

from emulator.sweep.runner import Runner, UnfinishedError
from emulator.sweep.task import Task

__all__ = ["Runner", "Task", "UnfinishedError"]

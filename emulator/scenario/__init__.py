"""Scenarios: a real base station and UEs, driven in emulated slots."""

from emulator.scenario.loading import load_sweep
from emulator.scenario.runner import run_scenario
from emulator.scenario.schema import Scenario

__all__ = ["Scenario", "load_sweep", "run_scenario"]

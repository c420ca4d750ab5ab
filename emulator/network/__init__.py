"""`mlcf network`: the throughput that users get from each codec, in a network of cells."""

from emulator.network.plan import NetworkPlan
from emulator.network.study import study_network

__all__ = ["NetworkPlan", "study_network"]

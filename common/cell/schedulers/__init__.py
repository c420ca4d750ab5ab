"""The door for schedulers, and the averages that make them fair. Each policy is a file, named for its algorithm."""

from collections.abc import Iterable, Mapping, Sequence

from common.feedback.parts import PartError, SchedulerFunction, WaitingUe, call_part

FAIRNESS_MEMORY = 50
"""Scheduling decisions over which a UE's rate is averaged."""


def schedule(scheduler: SchedulerFunction, ues: Sequence[WaitingUe], max_layers: int) -> list[int]:
    """How many layers each of `ues` gets. Those with repeats stand first, and take their room before the others."""
    asked = call_part("scheduler", scheduler, ues, gives={"ue": len(ues)}).tolist()
    for ue, layers in zip(ues, asked, strict=True):
        if layers not in range(len(ue.rows) + 1):
            raise PartError("scheduler", scheduler, f"gave {layers} layers to a UE that has 0 to {len(ue.rows)}")
    if sum(asked) > max_layers:
        raise PartError("scheduler", scheduler, f"gave {sum(asked)} layers, but the cell sends at most {max_layers}")
    ranks, room = [], max_layers
    for ue, layers in zip(ues, asked, strict=True):
        ranks.append(len(ue.rows) if ue.repeats else min(int(layers.real), room))
        room -= ranks[-1]
    return ranks


def updated_averages(averages: Mapping[str, float], ues: Iterable[str], rates: Mapping[str, float]) -> dict[str, float]:
    """Each UE's average rate after one more decision, in which those without an entry in `rates` got nothing.

    average ← average + (rate - average) / FAIRNESS_MEMORY
    """
    before = {ue: averages.get(ue, 0.0) for ue in ues}
    return {ue: average + (rates.get(ue, 0.0) - average) / FAIRNESS_MEMORY for ue, average in before.items()}

"""The stages of the link that a user may bring as plain functions, and the one door through which all are called."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from common.codecs.options import Objective
from common.codecs.shipping import pickled
from common.core.errors import MlcfError
from common.core.types import Complex, Integers
from common.prediction import Method


class WaitingUe(NamedTuple):
    """What a scheduler knows of a UE that has data waiting."""

    rows: Complex
    """[layer, subband, tx]: the directions that it reported, with their gain against a noise of 1."""
    average_rate: float
    """The bits a slot that it has lately been given. It is never 0."""
    name: str = ""
    waited: int = 0
    """The slots since it was last served."""
    repeats: bool = False
    """Whether it is sent a failed block again. It then gets all of its `rows`, whatever the scheduler says."""
    offset_db: float = 0
    """What its ACKs have shown the BS's expected SINR to be too low by."""
    leakage: tuple[float, ...] = (0, 0, 0, 0)
    """If it gets 1, 2, ... layers: the share of another UE's beam that it is expected to pick up despite the nulls."""


EstimatorFunction = Callable[[Complex, Integers], Complex]
PredictorFunction = Callable[[Complex, float], Complex]
PrecoderFunction = Callable[[Complex], Complex]
SchedulerFunction = Callable[[Sequence[WaitingUe]], Sequence[int]]


class PartError(MlcfError):
    """An estimator, predictor, precoder or scheduler failed, or gave something that cannot be used."""

    def __init__(self, role: str, part: object, fault: str) -> None:
        name = getattr(part, "__name__", type(part).__name__)
        super().__init__(f"the {role} {name} {fault}")


@dataclass(frozen=True)
class Parts:
    """None stands for our own, and for the objective that the study asks for."""

    predictor: PredictorFunction | Method | None = None
    precoder: PrecoderFunction | None = None
    scheduler: SchedulerFunction | None = None
    estimator: EstimatorFunction | None = None
    objective: Objective | None = None

    @property
    def functions(self) -> dict[str, object]:
        """Those that are a user's code, by their role."""
        return {role: part for role, part in vars(self).items() if callable(part)}

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrive, (pickled(vars(self)),)  # another process cannot import a lambda, or a script's function

    def __deepcopy__(self, memo: object) -> "Parts":
        return self


def _arrive(content: bytes) -> Parts:
    return Parts(**pickle.loads(content))


OUR_PARTS = Parts()


def call_part(role: str, part: Callable[..., Any], *arguments: Any, gives: dict[str, int]) -> NDArray[Any]:
    """`part(*arguments)` as a finite array whose axes have the names and lengths of `gives`, or else `PartError`."""
    try:
        result = np.asarray(part(*arguments))
    except Exception as error:  # a user's code can fail in any way
        raise PartError(role, part, f"raised {error!r:.300}") from error
    if result.dtype.kind not in "biufc":
        raise PartError(role, part, f"must return numbers [{', '.join(gives)}], but returned {result.tolist()!r:.60}")
    if result.shape != tuple(gives.values()):
        wanted = f"[{', '.join(gives)}] = {list(gives.values())}"
        raise PartError(role, part, f"must return the shape {wanted}, but returned {list(result.shape)}")
    if not np.isfinite(result).all():
        raise PartError(role, part, "returned NaN or infinity")
    return result

"""Which of a function's or a graph's several outputs counts."""

from collections.abc import Sequence
from typing import TypeVar

from common.core.errors import ModelError
from common.core.messages import setting

Name = TypeVar("Name")


def chosen_output(names: Sequence[Name], have_batch: Sequence[Name], wanted: int | str | None, role: str) -> Name:
    """The one of `names` that is `wanted`, by name or position. By default, the only one that is no scalar."""
    if wanted is None and len(have_batch) == 1:
        return have_batch[0]
    by_choice = {str(place): name for place, name in enumerate(names)} | {str(name): name for name in names}
    if wanted is not None and str(wanted) in by_choice:
        return by_choice[str(wanted)]
    listed, option = ", ".join(repr(name) for name in names), setting(f"{role}_output")
    remedy = f"say with {option} which counts, or with {setting('recurrent')} that the last is its state"
    raise ModelError(
        f"the {role} gives the outputs {listed:.300}: {remedy if wanted is None else f'{option} cannot be {wanted!r}'}"
    )

"""The states of one end of a recurrent pair. Each layer or rx antenna has its own."""

import itertools
from collections.abc import Callable
from typing import Protocol, runtime_checkable

from common.codecs.base import MAX_STATE_BYTES
from common.codecs.external.layout import Array
from common.core.errors import ModelError
from common.core.packing import pack, unpack


@runtime_checkable
class Recurrent(Protocol):
    def step(self, batch: Array, state: bytes | None) -> tuple[Array, bytes]:
        """The result for a batch of one, and the new state. The first state is None."""


class States:
    """They change as one report is coded. A layer that the report lacks keeps its state."""

    def __init__(self, stored: bytes | None) -> None:
        self._held: dict[str, bytes] = unpack(stored) if stored else {}

    def continuing(self, pair: int, half: object) -> Callable[[Array], Array]:
        """`half` as a plain function, whose nth call continues from the state of the `pair`'s nth turn."""
        assert isinstance(half, Recurrent)
        keys = (f"{pair}/{turn}" for turn in itertools.count())

        def call(batch: Array) -> Array:
            key = next(keys)
            result, self._held[key] = half.step(batch, self._held.get(key))
            return result

        return call

    def to_bytes(self) -> bytes:
        if len(stored := pack(self._held)) > MAX_STATE_BYTES:
            raise ModelError(
                f"the pair's states for one UE take {len(stored) >> 10} KiB, and may take {MAX_STATE_BYTES >> 10}"
            )
        return stored


def through_time(half: object) -> Callable[[Array], Array]:
    """`half` as a plain function, each of whose calls continues from the one before."""
    assert isinstance(half, Recurrent)
    state = None

    def call(batch: Array) -> Array:
        nonlocal state
        result, state = half.step(batch, state)
        return result

    return call

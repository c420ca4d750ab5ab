"""Finding the PyTorch modules behind a function, and running them as they run after training."""

import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from types import FunctionType, MethodType
from typing import Any

_MOST_LOOKED_AT = 200


def modules_of(call: object) -> list[Any]:
    """Those that `call` is, or names in its closure, its globals or its object, also by way of other functions."""
    torch = sys.modules["torch"]
    queue, seen, found = [call], {id(call)}, []
    for value in queue:
        if isinstance(value, torch.nn.Module):
            found.append(value)
        elif len(queue) < _MOST_LOOKED_AT:
            new = {id(each): each for each in _named_by(value, value is call) if id(each) not in seen}
            queue += new.values()
            seen.update(new)
    return found


def _named_by(value: object, is_first: bool) -> Iterator[object]:
    if isinstance(value, MethodType):
        yield value.__self__
        if not isinstance(value.__self__, sys.modules["torch"].nn.Module):
            yield from _named_by(value.__self__, True)
    elif isinstance(value, partial):
        yield from (value.func, *value.args, *value.keywords.values())
    elif isinstance(value, FunctionType):
        yield from (value.__globals__.get(name) for name in value.__code__.co_names)
        yield from value.__defaults__ or ()
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # a variable that has no value yet
                yield cell.cell_contents
    elif isinstance(value, list | tuple | dict) and len(value) < _MOST_LOOKED_AT:
        yield from value.values() if isinstance(value, dict) else value
    elif is_first:
        yield from getattr(value, "__dict__", {}).values()


@contextmanager
def evaluating(modules: Iterable[Any]) -> Iterator[list[Any]]:
    """Without gradients, dropout or a batch's statistics, in `modules` and in any other that this thread calls.

    It gives the modules that it has met, and leaves each in the mode that it had.
    """
    torch, thread = sys.modules["torch"], threading.get_ident()
    met: list[Any] = []
    known: set[int] = set()
    training: list[Any] = []

    def meet(module: Any, *_: object) -> None:
        if id(module) not in known and threading.get_ident() == thread:
            met.append(module)
            for each in module.modules():
                known.add(id(each))
                if each.training:
                    training.append(each)
                    each.training = False

    try:
        for module in modules:
            meet(module)
        with torch.no_grad(), torch.nn.modules.module.register_module_forward_pre_hook(meet):
            yield met
    finally:
        for each in training:
            each.training = True

"""Calling a user's function or PyTorch module with NumPy arrays."""

import pickle
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, is_dataclass, replace
from typing import Any

import numpy as np

from common.codecs.external.layout import Array
from common.codecs.external.modules import evaluating, modules_of
from common.codecs.external.outputs import chosen_output
from common.core.errors import ModelError
from common.core.messages import setting

_ONE_AT_A_TIME = threading.RLock()
"""Coders are shared between threads, which a user's code need not allow."""


@dataclass(frozen=True)
class Function:
    """`call` as the `role` encoder or decoder. With `takes_tensors` it gets PyTorch's tensors, and else arrays."""

    call: Callable[..., Any]
    role: str
    takes_tensors: bool | None = None
    output: int | str | None = None
    """Which of several results counts, by its position or its name."""
    recurrent: bool = False
    first_state: bytes | None = None
    """What a plain call of a recurrent function continues from."""

    @property
    def module(self) -> Any:
        """The PyTorch module that `call` is, or is a method of. None if there is none."""
        owner, torch = getattr(self.call, "__self__", self.call), sys.modules.get("torch")
        return owner if torch and isinstance(owner, torch.nn.Module) else None

    def forms(self) -> list["Function"]:
        """The ways to call it. There are two only for a plain function of which nobody has said what it takes."""
        if self.module is not None:
            return [replace(self, takes_tensors=True)]
        if self.takes_tensors is not None or not sys.modules.get("torch"):
            return [self]
        return [replace(self, takes_tensors=each) for each in (False, True)]

    def __call__(self, batch: Array) -> Array:
        return self.step(batch, self.first_state)[0]

    def step(self, batch: Array, state: bytes | None) -> tuple[Array, bytes]:
        """The result and the new state. States are pickles, since a function's never come from outside."""
        with self.running():
            with self._blamed(batch):
                given = self.tensor(batch) if self.takes_tensors else batch.copy()
                returned = self.called(given, None if state is None else pickle.loads(state))
            result, new_state = self.unpacked(returned)
            with self._blamed(batch):
                values, state = _as_array(result), pickle.dumps(new_state)
        if values.dtype.kind not in "biufc":
            raise ModelError(f"the {self.role} must give one array of numbers, but gave a {type(result).__name__}")
        return values, state

    def called(self, given: Any, state: Any) -> Any:
        return self.call(given, state) if self.recurrent else self.call(given)

    def unpacked(self, returned: Any) -> tuple[Any, Any]:
        """The result that counts, and the state."""
        state = None
        if self.recurrent:
            if not isinstance(returned, tuple | list) or len(returned) < 2:
                raise ModelError(
                    f"with {setting('recurrent')} the {self.role} must give its result and then its new state, but "
                    f"gave one {type(returned).__name__}"
                )
            *results, state = returned
            returned = results[0] if len(results) == 1 else tuple(results)
        if (outputs := self._named(returned)) is None:
            return returned, state
        have_batch = [name for name, value in outputs.items() if len(getattr(value, "shape", ()))]
        return outputs[chosen_output(list(outputs), have_batch, self.output, self.role)], state

    def _named(self, returned: Any) -> Mapping[Any, Any] | None:
        """None for a single result. A list is that too, as rows of one array, unless the user picks from it."""
        if hasattr(returned, "_asdict") or is_dataclass(returned):
            return dict(returned._asdict() if isinstance(returned, tuple) else vars(returned))  # type: ignore[attr-defined]
        if isinstance(returned, tuple) or (isinstance(returned, list) and self.output is not None):
            return dict(enumerate(returned))
        return returned if isinstance(returned, Mapping) else None

    def tensor(self, batch: Array) -> Any:
        """On the device of the module's weights, and unless it holds integers, in their precision."""
        torch = sys.modules["torch"]
        tensor = torch.from_numpy(batch.copy())
        stored = [] if self.module is None else [*self.module.parameters(), *self.module.buffers()]
        weight = next((each for each in stored if each.is_floating_point() or each.is_complex()), None)
        if weight is None:
            return tensor
        precision = weight.dtype.to_real()
        return tensor.to(weight.device, {"f": precision, "c": precision.to_complex()}.get(batch.dtype.kind))

    @contextmanager
    def running(self) -> Iterator[list[Any]]:
        """Alone, and with its modules in evaluation mode. It gives those that are known so far."""
        with _ONE_AT_A_TIME, ExitStack() as stack:
            yield stack.enter_context(evaluating(modules_of(self.call))) if sys.modules.get("torch") else []

    @contextmanager
    def _blamed(self, batch: Array) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # a user's code can fail in any way
            raise ModelError(f"the {self.role} failed on {batch.dtype} {list(batch.shape)}: {error!r:.400}") from error


def _as_array(result: Any) -> Array:
    """A copy, since the user's code may write into its own again."""
    if hasattr(result, "detach"):
        tensor = result.detach().cpu().resolve_conj().resolve_neg()
        result = (tensor.float() if tensor.is_floating_point() and tensor.element_size() < 4 else tensor).numpy()
    return np.array(result)

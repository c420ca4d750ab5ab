"""Calling a user's function or PyTorch module with NumPy arrays, and exporting a module to ONNX."""

import io
import logging
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from common.codecs.external.graphs import require_onnx, self_contained
from common.codecs.external.layout import Array
from common.core.errors import ModelError

_ONE_AT_A_TIME = threading.RLock()
"""Coders are shared between threads, which a user's code need not allow."""


@dataclass(frozen=True)
class Function:
    """`call` as the `role` encoder or decoder. With `takes_tensors` it gets PyTorch's tensors, and else arrays."""

    call: Callable[[Any], Any]
    role: str
    takes_tensors: bool | None = None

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
        try:
            with _ONE_AT_A_TIME:
                if self.takes_tensors:
                    with self._evaluating():
                        result = self.call(self._tensor(batch))
                else:
                    result = self.call(batch.copy())
                values = _as_array(result)
        except Exception as error:  # a user's code can fail in any way
            raise ModelError(f"the {self.role} failed on {batch.dtype} {list(batch.shape)}: {error!r:.400}") from error
        if values.dtype.kind not in "biufc":
            raise ModelError(f"the {self.role} must give one array of numbers, but gave a {type(result).__name__}")
        return values

    def to_onnx(self, example: Array) -> bytes:
        """The module as a graph. Complex values become real ones with a last axis of two."""
        if self.module is None:
            raise ModelError(
                f"the {self.role} is a function, and a model file holds no code: wrap PyTorch modules, or export the "
                "pair to ONNX and import that"
            )
        require_onnx("onnxscript")
        import torch

        call, module, tensor = self.call, self.module, self._tensor(example)
        is_complex = tensor.is_complex()

        class Real(torch.nn.Module):  # type: ignore[misc]
            def __init__(self) -> None:
                super().__init__()
                self.module = module

            def forward(self, values: Any) -> Any:
                result = call(torch.view_as_complex(values) if is_complex else values)
                return torch.view_as_real(result) if result.is_complex() else result

        any_batch = ({0: torch.export.Dim.AUTO},) if len(example) > 1 else None
        with _ONE_AT_A_TIME, self._evaluating(), _quiet():
            try:
                arguments = (torch.view_as_real(tensor) if is_complex else tensor,)
                program = torch.onnx.export(Real().eval(), arguments, dynamic_shapes=any_batch)
            except Exception as error:  # the exporter has many kinds of error
                cause = str(error.__cause__ or error).strip().partition("\n")[0]
                raise ModelError(f"PyTorch cannot export the {self.role} to ONNX: {cause:.400}") from error
        return self_contained(program.model_proto)

    def _tensor(self, batch: Array) -> Any:
        """On the device of the module's weights, and in their precision."""
        torch = sys.modules["torch"]
        tensor = torch.from_numpy(batch.copy())
        stored = [] if self.module is None else [*self.module.parameters(), *self.module.buffers()]
        weight = next((each for each in stored if each.is_floating_point() or each.is_complex()), None)
        if weight is None:
            return tensor
        precision = weight.dtype.to_real()
        return tensor.to(weight.device, precision.to_complex() if tensor.is_complex() else precision)

    @contextmanager
    def _evaluating(self) -> Iterator[None]:
        """Without dropout or a batch's statistics. The user's module is left in the mode that it had."""
        training = [] if self.module is None else [each for each in self.module.modules() if each.training]
        for each in training:
            each.training = False
        try:
            with sys.modules["torch"].no_grad():
                yield
        finally:
            for each in training:
                each.training = True


def _as_array(result: Any) -> Array:
    """A copy, since the user's code may write into its own again. A tuple is several results, and no array."""
    if hasattr(result, "detach"):
        tensor = result.detach().cpu().resolve_conj().resolve_neg()
        result = (tensor.float() if tensor.is_floating_point() and tensor.element_size() < 4 else tensor).numpy()
    return np.array(None if isinstance(result, tuple) else result)


@contextmanager
def _quiet() -> Iterator[None]:
    """The exporter reports each of its steps, and every optional package that it lacks."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):
            yield
    finally:
        logging.disable(before)

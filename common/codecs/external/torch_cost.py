"""What a function of tensors costs, from the operations that PyTorch runs for it."""

import math
import pickle
import re
from collections import defaultdict
from typing import Any

import torch
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves
from torch.utils.flop_counter import flop_registry

from common.codecs.base import Cost
from common.codecs.external.callables import Function
from common.codecs.external.layout import Array
from common.codecs.shared.flops import fft

_UNCOUNTED = re.compile("linalg|rnn|lstm|gru|attention|transformer|linear|quantized|conv|mm$")
"""Operations that hold products. If PyTorch has no formula for one, the count is unknown."""


def function_cost(function: Function, example: Array) -> Cost:
    """For one input. A recurrent function is counted with a state. What passes through NumPy is unknown."""
    state, given = pickle.loads(function.step(example, None)[1]), function.tensor(example)
    counter, was_fused = _Counter([given, state]), torch.backends.mha.get_fastpath_enabled()
    torch.backends.mha.set_fastpath_enabled(False)  # fused kernels hide their products
    try:
        with function.running(), sdpa_kernel(SDPBackend.MATH), torch.backends.mkldnn.flags(False, None, None), counter:
            result = function.unpacked(function.called(given, state))[0]
    finally:
        torch.backends.mha.set_fastpath_enabled(was_fused)
    return counter.cost() if counter.follows_input(result) else Cost(None, None, None)


class _Counter(TorchDispatchMode):  # type: ignore[misc]
    """A weight is a real or complex tensor that was there before the call. Work on weights alone is not counted."""

    def __init__(self, inputs: Any) -> None:
        super().__init__()
        self._flops: float = 0
        self._from_input = {_memory(each): each for each in _tensors(inputs)}
        self._made = dict(self._from_input)  # they are held, so that no address comes twice
        self._weights: dict[int, dict[int, Any]] = defaultdict(dict)

    def __torch_dispatch__(self, operation: Any, types: Any, arguments: Any = (), keywords: Any = None) -> Any:
        result, given = operation(*arguments, **keywords or {}), _tensors([arguments, keywords])
        for each in given:
            if _memory(each) not in self._made and each.numel() > 1 and (each.is_floating_point() or each.is_complex()):
                self._weights[_memory(each)].setdefault(each.data_ptr(), each)
        made = {_memory(each): each for each in _tensors(result) if _memory(each) not in self._weights}
        self._made |= made
        if self.follows_input(given) or "zeros" in str(
            operation
        ):  # a first state of zeros is multiplied like any other
            self._from_input |= made
        if self.follows_input(given):
            self._flops += _flops(operation.overloadpacket, arguments, keywords or {}, result)
        return result

    def follows_input(self, values: Any) -> bool:
        return any(_memory(each) in self._from_input for each in _tensors(values))

    def cost(self) -> Cost:
        parameters = size = 0
        for first, *others in (views.values() for views in self._weights.values()):
            own = min(sum(each.nbytes for each in [first, *others]), first.untyped_storage().nbytes())
            parameters, size = parameters + own // first.real.element_size(), size + own
        return Cost(parameters, round(self._flops) if math.isfinite(self._flops) else None, size)


def _flops(operation: Any, arguments: Any, keywords: Any, result: Any) -> float:
    """Infinite if it is unknown."""
    name, first = operation.__name__, _tensors(arguments)[0]
    real_products = 4 if first.is_complex() else 1
    if operation in flop_registry:
        return float(real_products * flop_registry[operation](*arguments, **keywords, out_val=result))
    if name in ("mv", "addmv", "dot", "vdot"):
        return float(2 * real_products * arguments[name == "addmv"].numel())
    if name in ("_cdist_forward", "_euclidean_dist"):
        return float(2 * result.numel() * first.shape[-1])
    if name.startswith("_fft_"):
        whole = max(first, result, key=torch.numel)
        return fft(whole.numel(), math.prod(whole.shape[axis] for axis in arguments[1]))
    return math.inf if _UNCOUNTED.search(str(operation)) and "norm" not in name and "sample" not in name else 0


def _tensors(values: Any) -> list[Any]:
    return [each for each in tree_leaves(values) if torch.is_tensor(each) and each.numel()]


def _memory(tensor: Any) -> int:
    return int(tensor.untyped_storage().data_ptr())

"""Between a network's layers and the plain arrays of a model."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from common.codecs.base import Arrays, require_array
from common.codecs.neural.layers import Autoencoder
from common.codecs.neural.options import Sizes
from common.core.types import Real

_PREFIX = "layers."
_BATCH = 64


def to_arrays(half: nn.Module) -> Arrays:
    """The weights and the batch norms' statistics, in float32."""
    return {_PREFIX + name: tensor.cpu().contiguous().numpy() for name, tensor in _stored(half).items()}


def load_half(build: Callable[[Sizes], Autoencoder], sizes: Sizes, half: str, arrays: Arrays) -> Callable[[Real], Real]:
    """The `half` of a network as a function of arrays. Nothing is allocated until the arrays have been checked."""
    with torch.device("meta"):
        layers = getattr(build(sizes), half)
    weights = {
        name: torch.from_numpy(require_array(arrays, _PREFIX + name, tuple(wanted.shape)).astype(np.float32))
        for name, wanted in _stored(layers).items()
    }
    layers.load_state_dict(weights, assign=True, strict=False)
    layers.eval()
    return lambda inputs: apply(layers, inputs)


def apply(layers: nn.Module, inputs: Real) -> Real:
    """What `layers` give for `inputs` [image, ...], on whichever device they are."""
    device = next(layers.parameters()).device
    with torch.inference_mode():
        batches = torch.from_numpy(np.array(inputs, np.float32)).split(_BATCH)
        return np.concatenate([layers(batch.to(device)).cpu().numpy() for batch in batches])


def _stored(half: nn.Module) -> dict[str, Tensor]:
    return {name: tensor for name, tensor in half.state_dict().items() if tensor.is_floating_point()}

"""The layers of CLNet."""

import torch
from torch import Tensor, nn

from common.codecs.neural.layers import Autoencoder, Dense, Residual, SideBySide, leaky, normalised, to_image
from common.codecs.neural.options import Sizes

_WIDE, _SQUEEZED, _BLOCK = 32, 2, 7


class SpatialGate(nn.Module):
    """Weighs each pixel by a sigmoid of the largest and the mean feature around it."""

    def __init__(self) -> None:
        super().__init__()
        self.weigh = normalised(2, 1, (3, 3))

    def forward(self, features: Tensor) -> Tensor:
        first, second = features.split(1, dim=1)
        pooled = torch.cat([torch.maximum(first, second), (first + second) / 2], dim=1)
        return features * torch.sigmoid(self.weigh(pooled))


class SqueezeExcitation(nn.Module):
    """Weighs each feature map by a function of the means of all of them."""

    def __init__(self) -> None:
        super().__init__()
        squeeze, excite = nn.Linear(_WIDE, _SQUEEZED, bias=False), nn.Linear(_SQUEEZED, _WIDE, bias=False)
        self.weigh = nn.Sequential(squeeze, leaky(), excite, nn.Sigmoid())

    def forward(self, features: Tensor) -> Tensor:
        return features * self.weigh(nn.functional.adaptive_avg_pool2d(features, 1).flatten(1))[..., None, None]


class ClNet(Autoencoder):
    """An encoder with attention over pixels and over feature maps, and a decoder of two multi-resolution blocks."""

    def __init__(self, sizes: Sizes) -> None:
        narrow = nn.Sequential(*_chain(2, (3, 3), (1, 9), (9, 1)), SpatialGate())
        wide = nn.Sequential(*_chain(_WIDE, (1, 1)), SqueezeExcitation())
        features = Residual(SideBySide([narrow, wide]), leaky(), normalised(2 + _WIDE, 2, (1, 1)), leaky())
        super().__init__(
            nn.Sequential(features, Dense(sizes.inputs, sizes.values)),
            nn.Sequential(to_image(sizes), Residual(normalised(2, 2, (5, 5)), leaky()), _block(), _block()),
        )


def _block() -> nn.Module:
    paths = SideBySide([_chain(_BLOCK, (3, 3), (1, 3), (3, 1)), _chain(_BLOCK, (1, 5), (5, 1))])
    return Residual(paths, leaky(), normalised(2 * _BLOCK, 2, (1, 1)))


def _chain(width: int, first: tuple[int, int], *others: tuple[int, int]) -> nn.Sequential:
    """From an image to `width` feature maps, with an activation between one kernel and the next."""
    layers = nn.Sequential(normalised(2, width, first))
    for kernel in others:
        layers.extend([leaky(), normalised(width, width, kernel)])
    return layers

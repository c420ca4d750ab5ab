"""The layers of FISTA-Net: the fast iterative shrinkage-thresholding algorithm, unrolled."""

from collections.abc import Iterator

import torch
from torch import Tensor, nn

from common.codecs.neural.layers import Autoencoder, Dense, convolution, leaky, squared_error
from common.codecs.neural.options import Sizes

STAGES = 20
_WIDTH, _SQUEEZED = 16, 4
_SIDE_LOSS = 0.01


class Stage(nn.Module):
    """One iteration for the codeword y = A x, with its own momentum β, step μ and transforms.

    v = x + β (x - x_before),    r = v - μ Aᵀ (A v - y),    x_next = r + C₂ T₂ soft(T₁ C₁ r)

    C₁ and C₂ are 3x3 convolutions, and T₁ and T₂ are two 1x1 convolutions each.
    """

    def __init__(self) -> None:
        super().__init__()
        self.momentum, self.step = nn.Parameter(torch.zeros(())), nn.Parameter(torch.full((), 0.5))
        self.widen, self.narrow = convolution(2, _WIDTH, (3, 3)), convolution(_WIDTH, 2, (3, 3))
        self.transform, self.inverse = _pointwise_pair(), _pointwise_pair()
        self.gate = nn.Sequential(nn.Linear(_WIDTH, _SQUEEZED), leaky(), nn.Linear(_SQUEEZED, _WIDTH), nn.Sigmoid())
        # PyTorch's own start would shrink the features five times over, until the biases drowned them.
        for layer in (self.widen, *self.transform[::2], *self.inverse[::2]):
            nn.init.orthogonal_(layer.weight)
            nn.init.zeros_(layer.bias)
        for parameter in self.narrow.parameters():
            nn.init.zeros_(parameter)

    def forward(self, image: Tensor, before: Tensor, codeword: Tensor, matrix: Tensor) -> Tensor:
        ahead = image + self.momentum * (image - before)
        gradient = (ahead.flatten(1) @ matrix.T - codeword) @ matrix
        moved = ahead - self.step * gradient.view(ahead.shape)
        sparse = self.transform(self.widen(moved.contiguous(memory_format=torch.channels_last)))
        return moved + self.narrow(self.inverse(self._shrink(sparse)))

    def asymmetry(self, image: Tensor) -> Tensor:
        """‖T₂ T₁ f - f‖² for the features f of `image`, for each pair of feature maps."""
        with torch.no_grad():
            features = self.widen(image)
        return squared_error(self.inverse(self.transform(features)), features) * 2 / _WIDTH

    def _shrink(self, features: Tensor) -> Tensor:
        """soft(f) = sign(f) max(|f| - θ, 0), where θ is a learned share of the mean magnitude of f's feature map."""
        magnitude = features.abs()
        level = nn.functional.adaptive_avg_pool2d(magnitude, 1)
        threshold = level * self.gate(level.flatten(1))[..., None, None]
        return features.detach().sign() * (magnitude - threshold).relu_()


class Unrolled(nn.Module):
    """The decoder. It starts from Aᵀ y, with the very matrix of the encoder."""

    def __init__(self, measure: Dense, sizes: Sizes) -> None:
        super().__init__()
        self.measure, self._shape = measure, (-1, 2, sizes.taps, sizes.angles)
        self.stages = nn.ModuleList(Stage() for _ in range(STAGES))

    def forward(self, codeword: Tensor) -> Tensor:
        *_, last = self.estimates(codeword)
        return last

    def estimates(self, codeword: Tensor) -> Iterator[Tensor]:
        """The image after each stage."""
        matrix = self.measure.weight
        image = before = (codeword @ matrix).view(self._shape)
        for stage in self.stages:
            image, before = stage(image, before, codeword, matrix), image
            yield image


class FistaNet(Autoencoder):
    """The encoder is one matrix, so all the work is the base station's."""

    rate = 4e-3
    batch = 16

    def __init__(self, sizes: Sizes) -> None:
        measure = Dense(sizes.inputs, sizes.values, bias=False)
        super().__init__(measure, Unrolled(measure, sizes))

    def losses(self, images: Tensor) -> tuple[Tensor, Tensor]:
        """Training adds a hundredth of the earlier stages' errors and of every stage's asymmetry.

        The asymmetry is a mean over pixels, so one image of the batch estimates it well enough.
        """
        estimates = list(self.decoder.estimates(self.encoder(images)))
        *earlier, error = (squared_error(estimate, images) for estimate in estimates)
        asymmetry = sum(stage.asymmetry(each[:1]) for stage, each in zip(self.decoder.stages, estimates, strict=True))
        return error, error + _SIDE_LOSS * (sum(earlier) + asymmetry)


def _pointwise_pair() -> nn.Module:
    return nn.Sequential(convolution(_WIDTH, _WIDTH, (1, 1)), leaky(), convolution(_WIDTH, _WIDTH, (1, 1)))

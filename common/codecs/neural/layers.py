"""The parts from which the networks are built. Images are [image, re/im, tap, angle]."""

import torch
from torch import Tensor, nn

from common.codecs.neural.options import Sizes

LEAK = 0.3


class Autoencoder(nn.Module):
    """`encoder` takes images to codewords [image, value], and `decoder` takes them back.

    A new one must be linear, decoder(encoder(x)) = W₂ W₁ x, so that `start_from` can make it the KLT.
    """

    rate = 1e-2
    """Adam's peak step for all layers but the dense ones."""
    batch = 32

    def __init__(self, encoder: nn.Module, decoder: nn.Module) -> None:
        super().__init__()
        self.encoder, self.decoder = encoder, decoder

    def forward(self, images: Tensor) -> Tensor:
        return self.decoder(self.encoder(images))

    def losses(self, images: Tensor) -> tuple[Tensor, Tensor]:
        """The squared error of an image, and what training minimises."""
        error = squared_error(self(images), images)
        return error, error

    def dense_layers(self) -> list["Dense"]:
        """The encoder's, then the decoder's if it has its own."""
        return [module for module in self.modules() if isinstance(module, Dense)]

    def start_from(self, axes: Tensor) -> None:
        """Make W₁ the `axes` [value, input] and W₂ their transpose."""
        with torch.no_grad():
            for layer, weight in zip(self.dense_layers(), (axes, axes.T), strict=False):
                layer.weight.copy_(weight)
                if layer.bias is not None:
                    layer.bias.zero_()


class Dense(nn.Linear):
    """A layer between images and codewords."""

    def forward(self, inputs: Tensor) -> Tensor:
        return super().forward(inputs.flatten(1))


class Residual(nn.Sequential):
    """x + layers(x). The last layer that has weights starts at zero, so the whole starts as the identity."""

    def __init__(self, *layers: nn.Module) -> None:
        super().__init__(*layers)
        *_, last = (module for module in self.modules() if list(module.parameters(recurse=False)))
        for parameter in last.parameters():
            nn.init.zeros_(parameter)

    def forward(self, images: Tensor) -> Tensor:
        return images + super().forward(images.contiguous(memory_format=torch.channels_last))


class SideBySide(nn.ModuleList):
    """Every branch sees the input, and their feature maps are joined."""

    def forward(self, images: Tensor) -> Tensor:
        return torch.cat([branch(images) for branch in self], dim=1)


def squared_error(estimate: Tensor, images: Tensor) -> Tensor:
    """Summed over an image, and averaged over the batch."""
    return (estimate - images).square().sum() / len(images)


def leaky() -> nn.Module:
    """The activation max(x, LEAK x)."""
    return nn.LeakyReLU(LEAK, inplace=True)


def convolution(inputs: int, outputs: int, kernel: tuple[int, int], *, bias: bool = True) -> nn.Module:
    """It keeps the size of the image."""
    return nn.Conv2d(inputs, outputs, kernel, padding=(kernel[0] // 2, kernel[1] // 2), bias=bias)


def normalised(inputs: int, outputs: int, kernel: tuple[int, int], *, bias: bool = False) -> nn.Module:
    """A convolution and a batch norm."""
    return nn.Sequential(convolution(inputs, outputs, kernel, bias=bias), nn.BatchNorm2d(outputs))


def to_image(sizes: Sizes) -> nn.Module:
    """A dense layer from the reported values to an image [2, tap, angle]."""
    return nn.Sequential(Dense(sizes.values, sizes.inputs), nn.Unflatten(1, (2, sizes.taps, sizes.angles)))

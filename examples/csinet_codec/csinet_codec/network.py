"""The two networks, and the angle-delay images [image, re/im, delay, angle] on which they work."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from common.core.types import Complex

_MOST_DELAYS = 32
_LEAK = 0.3


@dataclass(frozen=True)
class Window:
    """The run of delay taps that is kept. It wraps around."""

    subcarriers: int
    first: int

    @classmethod
    def strongest(cls, channels: Complex) -> Self:
        """Files differ in the sign and the origin of delay, so the window is placed by energy."""
        subcarriers = channels.shape[-2]
        energy = np.sum(np.abs(np.fft.ifft(channels, axis=-2)) ** 2, axis=(0, 1, 3))
        return max((cls(subcarriers, first) for first in range(subcarriers)), key=lambda w: energy[w.taps].sum())

    @property
    def taps(self) -> list[int]:
        return [(self.first + tap) % self.subcarriers for tap in range(min(_MOST_DELAYS, self.subcarriers))]

    def to_images(self, channels: Complex) -> Tensor:
        """One image for each UE antenna of `channels` [..., subcarrier, tx]."""
        kept = np.fft.ifft2(channels.reshape(-1, *channels.shape[-2:]), norm="ortho")[:, self.taps]
        return torch.from_numpy(np.stack([kept.real, kept.imag], axis=1).astype(np.float32))

    def to_channels(self, images: Tensor) -> Complex:
        parts = images.numpy()
        grid = np.zeros((len(parts), self.subcarriers, parts.shape[-1]), np.complex128)
        grid[:, self.taps] = parts[:, 0] + 1j * parts[:, 1]
        return np.fft.fft2(grid, norm="ortho")


def _convolution(inputs: int, outputs: int) -> nn.Conv2d:
    return nn.Conv2d(inputs, outputs, 3, padding=1)


class Residual(nn.Module):
    """Convolutions through `widths` feature maps, added to their input. It starts as the identity."""

    def __init__(self, *widths: int) -> None:
        super().__init__()
        self.layers = nn.Sequential()
        for inputs, outputs in zip((2, *widths), widths, strict=False):
            self.layers.extend([_convolution(inputs, outputs), nn.LeakyReLU(_LEAK)])
        last = _convolution(widths[-1], 2)
        for parameter in last.parameters():
            nn.init.zeros_(parameter)
        self.layers.append(last)

    def forward(self, images: Tensor) -> Tensor:
        return torch.add(images, self.layers(images))


def encoder_network(delays: int, angles: int, latent: int) -> nn.Module:
    """The tanh gives the quantizer a fixed range."""
    return nn.Sequential(Residual(2), nn.Flatten(), nn.Linear(2 * delays * angles, latent), nn.Tanh())


def decoder_network(delays: int, angles: int, latent: int) -> nn.Module:
    first_guess = nn.Linear(latent, 2 * delays * angles), nn.Unflatten(1, (2, delays, angles))
    return nn.Sequential(*first_guess, Residual(8, 16), Residual(8, 16))

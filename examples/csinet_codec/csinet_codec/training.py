"""Training both networks together, with noise in the place of the quantizer."""

import math

import torch
from torch import Tensor, nn

from common.core.types import Progress, Step

_BATCH = 32
_PEAK_LEARNING_RATE = 2e-3


def fit(
    encoder: nn.Module, decoder: nn.Module, images: Tensor, epochs: int, bits: int, progress: Progress
) -> list[float]:
    """The mean squared error of each epoch."""
    optimizer = torch.optim.Adam([*encoder.parameters(), *decoder.parameters()])
    steps = epochs * math.ceil(len(images) / _BATCH)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, _PEAK_LEARNING_RATE, total_steps=steps)
    losses = []
    for epoch in range(epochs):
        total = 0.0
        for chosen in torch.split(torch.randperm(len(images)), _BATCH):
            batch = _with_random_phases(images[chosen])
            latent = encoder(batch)
            noise = (2 * torch.rand_like(latent) - 1) / 2**bits
            loss = nn.functional.mse_loss(decoder(latent + noise), batch)
            optimizer.zero_grad()
            torch.autograd.backward(loss)
            optimizer.step()
            schedule.step()
            total += loss.item() * len(chosen)
        losses.append(total / len(images))
        progress(Step("training csinet", epoch + 1, epochs, losses[-1]))
    return losses


def _with_random_phases(images: Tensor) -> Tensor:
    """A channel is as likely at any common phase, which stretches a small training set."""
    turned = torch.complex(images[:, 0], images[:, 1]) * torch.exp(2j * math.pi * torch.rand(len(images), 1, 1))
    return torch.stack([turned.real, turned.imag], dim=1)

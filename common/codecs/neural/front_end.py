"""From CSI to the images in angle and delay that a network sees, and back."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from common.core.types import Complex, Integers, Real, chunks


@dataclass(frozen=True, eq=False)
class DelayCut:
    """X = the rows `taps` of F H G, where F and G are unitary inverse DFTs over the subcarriers and the antennas.

    The transform keeps distances, so a network's squared error adds to the energy of the rows that were cut.
    """

    subcarriers: int
    taps: Integers

    @classmethod
    def first(cls, subcarriers: int, count: int) -> Self:
        """The first `count` taps, as the published networks take them. It loses what leaks to negative delays."""
        return cls(subcarriers, np.arange(count))

    @classmethod
    def strongest(cls, channels: Complex, count: int) -> Self:
        """The `count` taps with the most energy in `channels` [snapshot, rx, subcarrier, tx].

        Delay wraps around, so they are listed from the widest gap on. Neighbours in delay then stay neighbours.
        """
        energy = sum(np.sum(np.abs(fft.ifft(part, axis=2)) ** 2, axis=(0, 1, 3)) for part in chunks(channels))
        subcarriers = channels.shape[2]
        taps = np.sort(np.argsort(-np.asarray(energy), kind="stable")[:count])
        gaps = (taps - np.roll(taps, 1)) % subcarriers
        return cls(subcarriers, np.roll(taps, -int(gaps.argmax())))

    def to_images(self, channels: Complex) -> Real:
        """[..., subcarrier, tx] to float32 [image, re/im, tap, angle], with an image for each UE antenna."""
        planes = channels.reshape(-1, 1, *channels.shape[-2:])
        images = np.empty((len(planes), 2, len(self.taps), planes.shape[-1]), np.float32)
        done = 0
        for part in chunks(planes):
            kept = fft.ifft2(part[:, 0], norm="ortho")[:, self.taps]
            images[done : done + len(kept)] = np.stack([kept.real, kept.imag], axis=1)
            done += len(kept)
        return images

    def to_channels(self, images: Real) -> Complex:
        """[image, re/im, tap, angle] to [image, subcarrier, tx], with zeros for the taps that were cut."""
        grid = np.zeros((len(images), self.subcarriers, images.shape[-1]), np.complex128)
        grid[:, self.taps] = images[:, 0] + 1j * images[:, 1]
        return np.asarray(fft.fft2(grid, norm="ortho"))

"""The size and the cost of a network, counted from its own layers."""

from collections.abc import Callable

import torch
from torch.utils.flop_counter import FlopCounterMode

from common.codecs.neural.layers import Autoencoder
from common.codecs.neural.options import Sizes


def count_parameters(network: Autoencoder) -> int:
    """Trainable numbers. One that the two halves share, or that is used twice, counts once."""
    return sum(parameter.numel() for parameter in network.parameters())


def count_flops(network: Autoencoder, sizes: Sizes) -> int:
    """Operations to encode and decode one image, in convolutions and matrix products, with a multiply-add as two."""
    return flops_of(lambda: network.eval()(torch.zeros(1, 2, sizes.taps, sizes.angles)))


def flops_of(run: Callable[[], object]) -> int:
    with torch.no_grad(), FlopCounterMode(display=False) as counter:
        run()
    return int(counter.get_total_flops())

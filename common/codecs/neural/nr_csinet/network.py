"""The layers of NR-CsiNet, as inferred from CsiNet's layout and the published parameter count."""

from torch import nn

from common.codecs.neural.layers import Autoencoder, Dense, Residual, convolution, leaky, normalised, to_image
from common.codecs.neural.options import Sizes


class NrCsiNet(Autoencoder):
    """A convolution on each side of the two dense layers, one RefineNet that is run twice, and a last convolution."""

    def __init__(self, sizes: Sizes) -> None:
        refine = Residual(_layer(2, 8), leaky(), _layer(8, 16), leaky(), _layer(16, 2))
        first, last = Residual(_layer(2, 2), leaky()), Residual(convolution(2, 2, (3, 3)))
        super().__init__(
            nn.Sequential(Residual(_layer(2, 2), leaky()), Dense(sizes.inputs, sizes.values)),
            nn.Sequential(to_image(sizes), first, refine, refine, last),
        )


def _layer(inputs: int, outputs: int) -> nn.Module:
    return normalised(inputs, outputs, (3, 3), bias=True)

"""FISTA-Net (Guo and others, 2021)."""

from typing import TYPE_CHECKING

from common.codecs.neural import NetworkCodec
from common.codecs.neural.options import Sizes

if TYPE_CHECKING:
    from common.codecs.neural.layers import Autoencoder


class FistaNetCodec(NetworkCodec):
    """A linear encoder, and a decoder that unrolls a sparse recovery algorithm."""

    summary = "FISTA-Net: one matrix, and 20 stages of sparse recovery (needs the neural extra)"

    def network(self, sizes: Sizes) -> "Autoencoder":
        from common.codecs.neural.fista_net.network import FistaNet

        return FistaNet(sizes)

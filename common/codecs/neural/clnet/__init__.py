"""CLNet (Ji and Li, 2021)."""

from typing import TYPE_CHECKING

from common.codecs.neural import NetworkCodec
from common.codecs.neural.options import Sizes

if TYPE_CHECKING:
    from common.codecs.neural.layers import Autoencoder


class ClNetCodec(NetworkCodec):
    """A light convolutional autoencoder with attention."""

    summary = "the CLNet autoencoder, with attention (needs the neural extra)"

    def network(self, sizes: Sizes) -> "Autoencoder":
        from common.codecs.neural.clnet.network import ClNet

        return ClNet(sizes)

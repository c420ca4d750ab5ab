"""NR-CsiNet (Zimaglia and others, 2020), with a layout that is inferred."""

from typing import TYPE_CHECKING

from common.codecs.neural import NetworkCodec
from common.codecs.neural.options import Sizes

if TYPE_CHECKING:
    from common.codecs.neural.layers import Autoencoder


class NrCsiNetCodec(NetworkCodec):
    """A convolutional autoencoder in the layout of CsiNet."""

    summary = "the NR-CsiNet autoencoder, in CsiNet's layout (needs the neural extra)"

    def network(self, sizes: Sizes) -> "Autoencoder":
        from common.codecs.neural.nr_csinet.network import NrCsiNet

        return NrCsiNet(sizes)

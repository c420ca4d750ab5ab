"""What the neural codecs share. Nothing here imports PyTorch until a network is trained or loaded."""

from common.codecs.neural.codec import NetworkCodec
from common.codecs.neural.options import NetworkOptions

__all__ = ["NetworkCodec", "NetworkOptions"]

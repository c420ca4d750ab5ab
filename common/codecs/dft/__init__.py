"""The strongest angle-delay bins of a channel, with no training."""

from common.codecs.dft.codec import DftCodec

__all__ = ["DftCodec"]

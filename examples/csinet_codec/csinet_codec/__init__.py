"""A CsiNet-style autoencoder as an add-on codec of mlcf-link."""

from csinet_codec.codec import CsiNetCodec

__all__ = ["CsiNetCodec"]

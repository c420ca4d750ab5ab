"""MLCF: manifold learning-based CSI feedback, with landmark selection."""

from common.codecs.mlcf.codec import MlcfCodec

__all__ = ["MlcfCodec"]

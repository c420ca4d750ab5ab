"""The Type I single-panel codebook of 3GPP TS 38.214 clause 5.2.2.2.1, in mode 1, at ranks 1 to 4."""

from common.codecs.nr.type1.codec import Type1Codec

__all__ = ["Type1Codec"]

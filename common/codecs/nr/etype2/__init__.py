"""The Rel-16 enhanced Type II codebook of 3GPP TS 38.214 clause 5.2.2.2.5, at ranks 1 to 4."""

from common.codecs.nr.etype2.codec import EType2Codec, pmi_bits

__all__ = ["EType2Codec", "pmi_bits"]

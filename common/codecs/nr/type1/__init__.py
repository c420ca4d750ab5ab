"""The Type I single-panel codebooks of 3GPP TS 38.214 clauses 5.2.2.2.1 (mode 1) and 5.2.2.2.1a, at ranks 1 to 4."""

from common.codecs.nr.type1.codec import Type1ACodec, Type1BCodec, Type1Codec

__all__ = ["Type1ACodec", "Type1BCodec", "Type1Codec"]

"""The Codec interface and the registry. Each codec is imported when it is first asked for."""

from common.codecs.base import Arrays, Codec, Decoder, Encoder, Learned, Spec, require_array, require_setting
from common.codecs.options import DEFAULT_RATE, Rate, TrainOptions
from common.codecs.registry import codec_names, get_codec

__all__ = [
    "DEFAULT_RATE",
    "Arrays",
    "Codec",
    "Decoder",
    "Encoder",
    "Learned",
    "Rate",
    "Spec",
    "TrainOptions",
    "codec_names",
    "get_codec",
    "require_array",
    "require_setting",
]

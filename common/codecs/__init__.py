"""The Codec interface and the registry. Each codec is imported when it is first asked for."""

from common.codecs.base import (
    Arrays,
    Codec,
    Coded,
    Decoder,
    Encoder,
    Learned,
    Spec,
    StepDecoder,
    StepEncoder,
    require_array,
    require_setting,
)
from common.codecs.options import DEFAULT_RATE, CodecOptions, Rate, TrainOptions
from common.codecs.registry import codec_names, get_codec

__all__ = [
    "DEFAULT_RATE",
    "Arrays",
    "Codec",
    "CodecOptions",
    "Coded",
    "Decoder",
    "Encoder",
    "Learned",
    "Rate",
    "Spec",
    "StepDecoder",
    "StepEncoder",
    "TrainOptions",
    "codec_names",
    "get_codec",
    "require_array",
    "require_setting",
]

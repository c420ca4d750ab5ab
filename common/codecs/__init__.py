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
from common.codecs.options import DEFAULT_RATE, CodecOptions, FeedbackRate, TrainSettings
from common.codecs.registry import codec_names, get_codec
from common.codecs.train_options import TrainOptions

__all__ = [
    "DEFAULT_RATE",
    "Arrays",
    "Codec",
    "CodecOptions",
    "Coded",
    "Decoder",
    "Encoder",
    "FeedbackRate",
    "Learned",
    "Spec",
    "StepDecoder",
    "StepEncoder",
    "TrainOptions",
    "TrainSettings",
    "codec_names",
    "get_codec",
    "require_array",
    "require_setting",
]

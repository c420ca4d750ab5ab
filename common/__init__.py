"""What both ends of the link know: channels, codecs, files, the wire format, metrics and precoding."""

import sys

import _mlcf_compat
from common.channel import ChannelConfig, Track, draw_drops
from common.codecs import (
    Codec,
    CodecOptions,
    Coded,
    Decoder,
    Encoder,
    FeedbackRate,
    Learned,
    Spec,
    StepDecoder,
    StepEncoder,
    TrainOptions,
    TrainSettings,
)
from common.core.errors import DataError, LinkError, MlcfError, ModelError, ReportError, SettingsError, TrainingError
from common.evaluation.scoring import evaluate
from common.feedback.model import Model
from common.feedback.wire import Report
from common.files import ReadOptions, load_model, open_csi, save_model
from common.mimo.layers import Directions, eigen_directions
from common.mimo.precoding import sinr, zero_forcing
from common.training.learning import train

__all__ = [
    "ChannelConfig",
    "Codec",
    "CodecOptions",
    "Coded",
    "DataError",
    "Decoder",
    "Directions",
    "Encoder",
    "FeedbackRate",
    "Learned",
    "LinkError",
    "MlcfError",
    "Model",
    "ModelError",
    "ReadOptions",
    "Report",
    "ReportError",
    "SettingsError",
    "Spec",
    "StepDecoder",
    "StepEncoder",
    "Track",
    "TrainOptions",
    "TrainSettings",
    "TrainingError",
    "draw_drops",
    "eigen_directions",
    "evaluate",
    "load_model",
    "open_csi",
    "save_model",
    "sinr",
    "train",
    "zero_forcing",
]


_mlcf_compat.add_old_names(sys.modules[__name__])

"""What both ends of the link know: channels, codecs, files, the wire format, metrics and precoding."""

from common.channel import CdlConfig, Track, draw_drops
from common.codecs import (
    Codec,
    CodecOptions,
    Coded,
    Decoder,
    Encoder,
    Learned,
    Rate,
    Spec,
    StepDecoder,
    StepEncoder,
    TrainOptions,
)
from common.errors import DataError, LinkError, MlcfError, ModelError, ReportError, SettingsError, TrainingError
from common.evaluation import evaluate
from common.files import ReadOptions, load_model, open_csi, save_model
from common.layers import Directions, eigen_directions
from common.model import Model
from common.precoding import sinr, zero_forcing
from common.training import train
from common.wire import Report

__all__ = [
    "CdlConfig",
    "Codec",
    "CodecOptions",
    "Coded",
    "DataError",
    "Decoder",
    "Directions",
    "Encoder",
    "Learned",
    "LinkError",
    "MlcfError",
    "Model",
    "ModelError",
    "Rate",
    "ReadOptions",
    "Report",
    "ReportError",
    "SettingsError",
    "Spec",
    "StepDecoder",
    "StepEncoder",
    "Track",
    "TrainOptions",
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

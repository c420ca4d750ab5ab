"""What both ends of the link know: channels, codecs, files, the wire format, metrics and precoding."""

from common.channel import CdlConfig, Track, draw_drops
from common.codecs import Codec, Decoder, Encoder, Learned, Rate, Spec, TrainOptions
from common.errors import DataError, LinkError, MlcfError, ModelError, ReportError, SettingsError, TrainingError
from common.evaluation import evaluate
from common.files import ReadOptions, load_model, open_csi, save_model
from common.model import Model
from common.precoding import sinr, zero_forcing
from common.training import train
from common.wire import Report

__all__ = [
    "CdlConfig",
    "Codec",
    "DataError",
    "Decoder",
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
    "Track",
    "TrainOptions",
    "TrainingError",
    "draw_drops",
    "evaluate",
    "load_model",
    "open_csi",
    "save_model",
    "sinr",
    "train",
    "zero_forcing",
]

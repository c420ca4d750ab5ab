"""Users' files: CSI in, models in and out."""

from common.core.atomic import write_atomically
from common.files.csi import CsiFile, ReadOptions, open_csi, save_csi
from common.files.model_file import load_model, save_model

__all__ = ["CsiFile", "ReadOptions", "load_model", "open_csi", "save_csi", "save_model", "write_atomically"]

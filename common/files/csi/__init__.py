"""CSI files: one reader for NumPy, MATLAB and HDF5, and a writer of .npy."""

from common.files.csi.options import ReadOptions
from common.files.csi.reader import CsiFile, open_csi
from common.files.csi.writer import save_csi

__all__ = ["CsiFile", "ReadOptions", "open_csi", "save_csi"]

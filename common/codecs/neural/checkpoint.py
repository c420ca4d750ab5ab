"""The state of a training on disk, so that it can be resumed.

A checkpoint is named by what is being learned, and not by the user: training options also arrive over the network,
and must not choose a file.
"""

import hashlib
import os
import pickle
from contextlib import suppress
from pathlib import Path

import numpy as np
import torch

from common.core.atomic import write_atomically
from common.core.types import Json, Real

_VERSION = 1
_MOST_KEPT = 32
_SAFE_TORCH = "2.10"
"""`torch.__version__` compares as a version, and not as text."""


def checkpoint_folder() -> Path:
    """MLCF_CHECKPOINTS, or else a folder in the user's cache."""
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (it never raises)
    return Path(os.environ.get("MLCF_CHECKPOINTS") or Path(cache, "mlcf-link", "checkpoints"))


class Checkpoint:
    """The file for a training with these `settings` on these `images`. `problem` says why it could not be used."""

    def __init__(self, settings: object, *images: Real) -> None:
        digest = hashlib.sha256(repr((_VERSION, settings)).encode())
        for each in images:
            digest.update(np.ascontiguousarray(each).data)
        self.path = checkpoint_folder() / f"{digest.hexdigest()[:32]}.checkpoint"
        self.problem: str | None = None

    def load(self) -> Json | None:
        """None if there is none, or if it is damaged. Only tensors and plain values are read, never code."""
        if torch.__version__ < _SAFE_TORCH and self.path.exists():  # it may have been installed without our extra
            self.problem = f"The checkpoint was not read, since PyTorch before {_SAFE_TORCH} may run code from it."
            return None
        try:
            return dict(torch.load(self.path, map_location="cpu", weights_only=True))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, RuntimeError, EOFError, ValueError, LookupError, pickle.UnpicklingError):
            self.problem = "The checkpoint of an earlier training was damaged, so this one started afresh."
            return None

    def save(self, state: Json) -> None:
        """A full or read-only disk must not cost the training itself. Only the newest checkpoints are kept."""
        try:
            with write_atomically(self.path) as file:
                torch.save(state, file)
        except (OSError, RuntimeError):
            self.problem = "No checkpoint could be written, so this training cannot be resumed: set MLCF_CHECKPOINTS."
        with suppress(OSError):
            kept = sorted(self.path.parent.glob("?" * 32 + ".checkpoint"), key=lambda path: path.stat().st_mtime)
            for path in kept[:-_MOST_KEPT]:
                path.unlink()

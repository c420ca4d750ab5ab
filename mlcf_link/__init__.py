"""mlcf-link from Python: the commands of `mlcf` as functions, with keywords for their flags.

>>> import mlcf_link as ml
>>> model = ml.train(ml.generate(snapshots=1000, seed=1), codec="pca", ratio="1/8")
>>> ml.evaluate(model, ml.generate(snapshots=100, seed=2), bits=6).nmse_db
"""

from mlcf_link import _hidden  # noqa: F401 (first, since it explains why the imports below would fail)

# isort: split
from common.core.errors import DataError, MlcfError, ModelError, ReportError, SettingsError, TrainingError
from common.feedback.model import Model
from emulator.schemes import Scheme
from mlcf_link._calls import MlcfWarning
from mlcf_link._coding import (
    Reports,
    decode,
    eigenvectors,
    encode,
    evaluate,
    load_model,
    nmse_db,
    save_model,
    sgcs,
    train,
)
from mlcf_link._csi import Csi, generate, read
from mlcf_link._mlcf import dictionaries, embed
from mlcf_link._own import register_codec, wrap
from mlcf_link._results import Comparison, Evaluation, Generalization, NetworkResult, ScenarioResult
from mlcf_link._studies import compare, generalize, network, run

__all__ = [
    "Comparison",
    "Csi",
    "DataError",
    "Evaluation",
    "Generalization",
    "MlcfError",
    "MlcfWarning",
    "Model",
    "ModelError",
    "NetworkResult",
    "ReportError",
    "Reports",
    "ScenarioResult",
    "Scheme",
    "SettingsError",
    "TrainingError",
    "compare",
    "decode",
    "dictionaries",
    "eigenvectors",
    "embed",
    "encode",
    "evaluate",
    "generalize",
    "generate",
    "load_model",
    "network",
    "nmse_db",
    "read",
    "register_codec",
    "run",
    "save_model",
    "sgcs",
    "train",
    "wrap",
]

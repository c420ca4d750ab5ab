"""MLCF's dictionaries, and a channel's embedding."""

from typing import NamedTuple

import numpy as np

from common import Model
from common.codecs.shared.columns import ColumnCodec, to_columns
from common.core.errors import SettingsError
from common.core.types import Real, chunks
from common.feedback.model import require_fit
from common.mimo.metrics import unit_power
from mlcf_link._calls import public
from mlcf_link._coding import checked_model
from mlcf_link._csi import CsiLike, opened


class DictionaryPair(NamedTuple):
    """M landmarks as rows, where the paper has columns. Row m of one is the partner of row m of the other."""

    high: Real
    """D_H [M, 2 N_f]: antenna columns, with the real parts first."""
    low: Real
    """D_L [M, d]: their places in the embedding."""


class Dictionaries(NamedTuple):
    compression: DictionaryPair
    """The UE's. It finds weights over `high`, and applies them to `low`."""
    reconstruction: DictionaryPair
    """The BS's. It finds weights over `low`, and applies them to `high`."""


@public
def dictionaries(model: Model) -> Dictionaries:
    """The two dictionary pairs of an MLCF model. `model.spec.settings` has k as `neighbors`, and λ as `locality`.

    Args:
        model: From `train` or `load_model`, with the codec "mlcf".

    Returns:
        `compression` and `reconstruction`, each with `high` [M, 2 N_f] and `low` [M, d].
    """
    if checked_model(model).spec.codec != "mlcf":
        raise SettingsError(f"only a model of the codec mlcf has dictionaries, and this is one of {model.spec.codec}")
    halves = model.arrays("encoder"), model.arrays("decoder")
    return Dictionaries(*(DictionaryPair(half["high"], half["low"]) for half in halves))


@public
def embed(model: Model, csi: CsiLike) -> Real:
    """The values that a UE quantizes: d for each antenna's column x = [Re; Im] of a snapshot at unit power.

        y = Σ_a w_a low[a],    with the weights w of x over its k nearest landmarks in `high`

    Args:
        model: From `train` or `load_model`, with the codec "mlcf" or "pca".
        csi: An array [snapshot, rx, subcarrier, tx], a `Csi` or a path.

    Returns:
        The embedding Y, real [snapshot, rx, tx, d].
    """
    if not isinstance(codec := checked_model(model).codec, ColumnCodec):
        raise SettingsError(f"only mlcf and pca embed antenna columns, and this is a model of {model.spec.codec}")
    arrays = model.arrays("encoder")
    compress = codec.compression(model.spec, arrays, len(arrays["spread"]))
    with opened(csi) as data:
        require_fit(model.spec, data.shape[1:])
        values = np.concatenate([compress(to_columns(unit_power(part))) for part in chunks(data)])
        return values.reshape(len(data), data.shape[1], data.shape[3], -1)

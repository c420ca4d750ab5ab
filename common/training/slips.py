"""The usual slips of a user's codec, such as the conjugate convention and another order of the ports."""

from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter

import numpy as np
from pydantic import ValidationError

from common.codecs.external.coder import Frame, Half
from common.codecs.external.layout import port_grids
from common.core.errors import MlcfError
from common.core.messages import Message, setting
from common.core.types import Complex, Json, ceil_div
from common.evaluation.scoring import round_trip
from common.feedback.model import Model
from common.mimo.layers import Directions
from common.mimo.metrics import layer_similarity, nmse_db, subband_directions

_SNAPSHOTS = 32
_FAR_BETTER = 1.3, 0.1
"""As a factor and as a step of the SGCS. The best of several tries on so few snapshots gains less by chance."""
_FAR_BETTER_DB, _EXACT_DB = 2, -40
_CONVENTIONS = {
    "conjugate": "the other conjugate convention",
    "swap_ports": "ports in another order",
    "input_axes": "axes in another order",
    "input_offset": "values around another middle",
    "phase": "eigenvectors with other phases",
    "input": "the other domain of the tx axis",
}


def find_slips(model: Model, validation: Complex) -> list[str]:
    """A sentence if the model's first layer would score far better after a change that needs no learning."""
    if validation.shape[-1] == 1:  # every direction is the same
        return []
    channels = validation[:: ceil_div(len(validation), _SNAPSHOTS)]
    true = subband_directions(channels, model.spec.subband_rows)
    decoded = np.array([known.directions(1).rows[0] for known in round_trip(model, channels).decoded])
    sgcs = float(layer_similarity(true, decoded).mean())
    best, remedy = max((float(layer_similarity(true, rows).mean()), remedy) for rows, remedy in _variants(decoded))
    sentence = f"The decoder's directions score an SGCS of {sgcs:.2f}, but {best:.2f} {remedy}"
    return [sentence] if _is_far_better(best, sgcs) else []


def find_convention(frame: Frame, encode: Half, decode: Half, parts: Complex) -> list[str]:
    """A sentence if a wrapped pair would do far better on `parts` [part, rx, row, tx] in another layout.

    Latents stay unquantized, since a quantizer would favour the layout that it was fitted to.
    """
    true, is_directions = parts[:: ceil_div(len(parts), _SNAPSHOTS)], frame.layout.options.is_directions

    def merit(changes: Json) -> float:
        """The SGCS, or minus the NMSE in dB."""
        try:
            changed = replace(frame, layout=frame.layout.changed(**changes))
            decoded = changed.reconstructed(decode, changed.latents(encode, true))
        except (MlcfError, ValidationError):
            return -np.inf
        if is_directions:
            return float(layer_similarity(true, Directions(decoded).normalized().rows).mean())
        return -max(nmse_db(true, decoded), _EXACT_DB)

    own = merit({})
    best, changes = max(((merit(each), each) for each in frame.layout.conventions()), key=itemgetter(0))
    if not (_is_far_better(best, own) if is_directions else best >= max(own, 0) + _FAR_BETTER_DB):
        return []
    ((name, value),) = changes.items()
    remedy = f"with {setting(name, '' if value is True else value)}" if value else f"without {setting(name)}"
    scores = (
        f"an SGCS of {own:.2f}, but {best:.2f}" if is_directions else f"an NMSE of {-own:.1f} dB, but {-best:.1f} dB"
    )
    return [Message(f"The pair scores {scores} {remedy}. It seems to have learned from {_CONVENTIONS[name]}.")]


def _is_far_better(best: float, own: float) -> bool:
    return best >= max(_FAR_BETTER[0] * own, own + _FAR_BETTER[1])


def _variants(rows: Complex) -> Iterator[tuple[Complex, str]]:
    conjugate = (
        "when they are conjugated. A direction here is a row of H, which is the conjugate of the eigenvector "
        "of HᴴH that `eigh` gives: return the conjugate."
    )
    yield rows.conj(), conjugate
    *lead, tx = rows.shape
    for grid in port_grids(tx):
        turned = rows.reshape(*lead, *grid).swapaxes(-1, -2).reshape(rows.shape)
        remedy = f"reshape the tx axis to {grid} and swap its last two axes, to get the order of the CSI."
        yield turned, f"with their ports in another order: {remedy}"

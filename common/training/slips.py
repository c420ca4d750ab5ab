"""The usual slips of a codec of directions: the conjugate convention, and another order of the ports."""

from collections.abc import Iterator

import numpy as np

from common.core.types import Complex
from common.evaluation.scoring import round_trip
from common.feedback.model import Model
from common.mimo.metrics import layer_similarity, subband_directions

_SNAPSHOTS = 32
_FAR_BETTER = 1.3, 0.1
"""As a factor and as a step of the SGCS. The best of several tries on so few snapshots gains less by chance."""


def find_slips(model: Model, validation: Complex) -> list[str]:
    """A sentence if the model's first layer would score far better after a change that needs no learning."""
    channels = validation[:: -(-len(validation) // _SNAPSHOTS)]
    true = subband_directions(channels, model.spec.subband_rows)
    decoded = np.array([known.directions(1).rows[0] for known in round_trip(model, channels).decoded])
    sgcs = float(layer_similarity(true, decoded).mean())
    best, remedy = max((float(layer_similarity(true, rows).mean()), remedy) for rows, remedy in _variants(decoded))
    if best < max(_FAR_BETTER[0] * sgcs, sgcs + _FAR_BETTER[1]):
        return []
    return [f"The decoder's directions score an SGCS of {sgcs:.2f}, but {best:.2f} {remedy}"]


def _variants(rows: Complex) -> Iterator[tuple[Complex, str]]:
    conjugate = (
        "when they are conjugated. A direction here is a row of H, which is the conjugate of the eigenvector "
        "of HᴴH that "
        "`eigh` gives: return the conjugate."
    )
    yield rows.conj(), conjugate
    *lead, tx = rows.shape
    for groups in (1, 2):  # all the ports, or each polarization's
        for width in range(2, tx // groups):
            if tx % (groups * width) == 0:
                turned = rows.reshape(*lead, groups, -1, width).swapaxes(-1, -2).reshape(rows.shape)
                shape = [2] * (groups - 1) + [tx // groups // width, width]
                remedy = f"reshape the tx axis to {shape} and swap its last two axes, to get the order of the CSI."
                yield turned, f"with their ports in another order: {remedy}"

"""Whether the values speak against the panel that a codebook takes the BS's ports for."""

from collections.abc import Iterable

import numpy as np

from common.cautions.giveaway import sample_of
from common.core.messages import Message, setting
from common.core.types import Complex, Json, Snapshots
from common.mimo.metrics import unit_power

_FEWEST_SNAPSHOTS = 4
_ORDERED = 0.6
"""Of the products' power. Ports that form no array differ by twice that power."""
_CLEAR_LEAD, _ROUNDING = 1.5, 1e-3


def panels_of(settings: Iterable[Json]) -> set[tuple[int, int]]:
    """The columns and rows that models with these `settings` take the BS's panel to have."""
    return {(each["n1"], each["n2"]) for each in settings if type(each.get("n1")) is type(each.get("n2")) is int}


def panel_cautions(data: Snapshots, panels: Iterable[tuple[int, int]]) -> list[str]:
    """A sentence for each of the `panels` that `data` speaks against."""
    return [sentence for panel in sorted(panels) for sentence in _against(sample_of(data), *panel)]


def _against(sample: Complex, columns: int, rows: int) -> list[str]:
    """A sentence if snapshots [n, rx, subcarrier, tx] do not come from 2 x `columns` x `rows` ports.

    Along a uniform array, the product c_i = mean h[i+1] h[i]* of neighbouring ports changes slowly with i. On a panel
    it jumps where one column ends and the next begins, so mean |c_i - c_(i-N2)|² is least for the true rows N2.
    """
    ports = columns * rows
    if len(sample) < _FEWEST_SNAPSHOTS or ports < 4 or 2 * ports != sample.shape[3]:
        return []
    halves = unit_power(sample).reshape(len(sample), -1, 2, ports)
    products = np.mean(halves[..., 1:] * halves[..., :-1].conj(), axis=1)
    misfits = {
        count: float(np.mean(np.abs(products[..., count:] - products[..., :-count]) ** 2))
        for count in range(1, ports)
        if ports % count == 0
    }
    best = min(misfits, key=misfits.__getitem__)
    own = misfits.get(rows, misfits[1])  # one column is a linear array too
    if misfits[best] > _ORDERED * np.mean(np.abs(products) ** 2) or own < _CLEAR_LEAD * misfits[best] + _ROUNDING:
        return []
    text = (
        f"the panel is taken as {columns}x{rows}, but the values speak for {ports // best}x{best}. On a wrong panel "
        f"the codebooks score too low, which flatters their rivals: give {setting('ports', f'{ports // best}x{best}')}"
    )
    if best % 2 == 0:
        text += f", or {setting('port_order', 'interleaved')} if the polarizations alternate along tx"
    return [Message(text)]

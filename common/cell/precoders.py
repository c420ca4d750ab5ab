"""The door for precoders, and ours."""

import numpy as np

from common.core.types import Complex
from common.feedback.parts import PrecoderFunction, call_part
from common.mimo.precoding import zero_force_layers


def regularized_zero_forcing(rows: Complex) -> Complex:
    """P = Hᴴ (H Hᴴ + L I)⁻¹ on each subband, for the L `rows` [layer, subband, tx] against a noise of 1."""
    return zero_force_layers(rows, len(rows))


def precode(precoder: PrecoderFunction, rows: Complex) -> Complex:
    """The beams [subband, tx, layer] of `precoder` for `rows` [layer, subband, tx], each of the power 1 / layers."""
    layers, subbands, tx = rows.shape
    beams = call_part("precoder", precoder, rows.copy(), gives={"subband": subbands, "tx": tx, "layer": layers})
    beams = beams.astype(np.complex128)
    lengths = np.sqrt(layers * np.vecdot(beams.mT, beams.mT).real)
    return np.asarray(beams / np.where(lengths > 0, lengths, 1)[:, None])

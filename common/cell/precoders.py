"""The door for precoders, and ours."""

import math

import numpy as np

from common.core.jit import for_kernel, in_place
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
    _with_equal_powers(for_kernel(beams), scaled := np.empty(beams.shape, np.complex128))
    return scaled


@in_place
def _with_equal_powers(beams: Complex, scaled: Complex) -> None:
    subbands, tx, layers = beams.shape
    for subband in range(subbands):
        for layer in range(layers):
            power = 0.0
            for port in range(tx):
                power += beams[subband, port, layer].real ** 2 + beams[subband, port, layer].imag ** 2
            scale = 1 / math.sqrt(layers * power) if power > 0 else 0.0
            for port in range(tx):
                weight = beams[subband, port, layer]
                scaled[subband, port, layer] = complex(scale * weight.real, scale * weight.imag)

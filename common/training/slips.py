"""The usual slips of a user's codec, such as the conjugate convention and another order of the ports."""

import math
from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter

import numpy as np
from pydantic import ValidationError

from common.codecs.external.coder import Frame, Half
from common.codecs.external.layout import port_grids
from common.codecs.external.quantizer import LatentCoding, LatentQuantizer, own_levels
from common.core.errors import MlcfError, TrainingError
from common.core.messages import Message, setting
from common.core.types import Complex, Json, Real, ceil_div
from common.evaluation.scoring import round_trip
from common.evaluation.series import TRIAL_UPLINK
from common.feedback.model import Model
from common.mimo.layers import Directions
from common.mimo.metrics import layer_similarity, nmse_db, subband_directions

_SNAPSHOTS, _SEEN_OF_EACH_LEVEL = 32, 16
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
    trip = round_trip(model, channels, conditions=TRIAL_UPLINK)
    decoded = np.array([known.directions(1).rows[0] for known in trip.decoded])
    sgcs = float(layer_similarity(true, decoded).mean())
    best, remedy = max((float(layer_similarity(true, rows).mean()), remedy) for rows, remedy in _variants(decoded))
    sentence = f"The decoder's directions score an SGCS of {sgcs:.2f}, but {best:.2f} {remedy}"
    return [sentence] if _is_far_better(best, sgcs) else []


def require_shared_state(model: Model, validation: Complex) -> None:
    """Raise `TrainingError` if the two ends of a codec with memory should arrive at the same state, and do not."""
    state = None
    for channel in validation[:2] if model.spec.memory and model.codec.shares_state else ():
        report, of_encoder = model.encoder.step(channel, state=state)
        if (state := model.decode(report, state).state) != of_encoder:
            raise TrainingError(
                f"the encoder and the decoder of {model.spec.codec} arrive at different states, so no report could "
                "build on another. If each end is meant to keep its own, set `shares_state = False` on the codec"
            )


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


def find_constant(frame: Frame, decode: Half, latents: Real) -> list[str]:
    """A sentence if the decoder makes the same of all these `latents` [input, value]."""
    few = latents[:: ceil_div(len(latents), _SNAPSHOTS)]
    outputs = np.array([decode(frame.decoder_inputs(latent)) for latent in few])
    if (few == few[0]).all() or (outputs != outputs[0]).any():
        return []
    return [f"The decoder gives {'the same' if outputs.any() else 'zeros'} for every latent: are its weights loaded?"]


def find_wasted_levels(latents: Real, coding: LatentCoding) -> list[str]:
    """A sentence if the encoder has quantized its `latents` [input, value], and they are not sent as they are."""
    if not isinstance(coding, LatentQuantizer) or coding.counts is not None or not len(coding.levels):
        return []
    shared = own_levels(latents)
    if shared is not None and len(shared) > len(coding.levels):
        enough = setting("bits", (len(shared) - 1).bit_length())
        sentence = (
            f"The latent takes only {len(shared)} values and is quantized again. With {enough} it is sent as it is."
        )
        return [Message(sentence)]
    counts = [len(levels) for values in latents.T if (levels := own_levels(values)) is not None]
    if len(counts) < latents.shape[1] or len(latents) < _SEEN_OF_EACH_LEVEL * max(counts):
        return []
    own_bits, sent_bits = math.ceil(np.log2(np.maximum(counts, 2)).sum()), len(counts) * coding.bits
    sentence = (
        f"The latent's values take at most {max(counts)} levels each. As integers from 0, with {setting('levels')}, "
        f"they would be sent exactly in about {own_bits} bits, and they now take {sent_bits}."
    )
    return [Message(sentence)] if own_bits < 0.9 * sent_bits or shared is None else []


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

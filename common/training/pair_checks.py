"""What is tried on a user's pair before it becomes a model: how to call it, and that only its latent carries CSI."""

import itertools
import pickle
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from common.codecs.external.callables import Function
from common.codecs.external.coder import Frame, Half
from common.codecs.shipping import pickled
from common.core.errors import ModelError
from common.core.messages import setting
from common.core.types import Complex, Real

_ROUNDING = 1e-3
_ONLY_THE_PAYLOAD = (
    "A base station gets the payload and nothing else, so put all that the decoder needs into the latent"
)


def find_call(frame: Frame, encode: Function, decode: Function, parts: Complex) -> tuple[Frame, Function, Function]:
    """The first way of calling the pair that works on `parts` [part, rx, row, tx]: the shape, and arrays or tensors."""
    of_encoder: list[ModelError] = []
    of_decoder: list[ModelError] = []
    for tried, encoder in itertools.product(_frames(frame), encode.forms()):
        try:
            latents = tried.latents(encoder, parts[:1])
        except ModelError as error:
            of_encoder.append(error)
            continue
        for decoder in decode.forms():
            try:
                tried.reconstructed(decoder, latents)
            except ModelError as error:
                of_decoder.append(error)
            else:
                return tried, encoder, decoder
    # A wrong result says more than a call that failed, which may only have been of the wrong form.
    failure = min(of_decoder or of_encoder, key=lambda error: error.__cause__ is not None and bool(of_decoder))
    hint = (
        f". Its input was {frame.layout}: see {setting('input')}, {setting('input_axes')} and {setting('input_shape')}"
    )
    raise ModelError(failure.message.marked + hint * (not of_decoder)) from failure.__cause__


def _frames(frame: Frame) -> Iterator[Frame]:
    """With the axes as they are named, flat, and with all but the first joined, as a transformer's tokens are."""
    yield frame
    if frame.layout.options.input_shape is None:
        first, *others = frame.layout.lengths
        rest = int(np.prod(others))
        for shape in dict.fromkeys([(first * rest,), (first, rest)]):
            yield replace(frame, layout=frame.layout.changed(input_shape=shape))


def takes_batches(frame: Frame, encode: Half, decode: Half, parts: Complex) -> bool:
    """Whether each of `parts` gives in a batch what it gives alone. If not, one report could learn from another."""
    alone = replace(frame, batch=1)
    latents = alone.latents(encode, parts)
    decoded = alone.reconstructed(decode, latents)
    try:
        return _agree(frame.latents(encode, parts), latents) and _agree(frame.reconstructed(decode, latents), decoded)
    except ModelError:
        return False


def require_no_side_channel(frame: Frame, encode: Half, decode: Half, parts: Complex, untouched: bytes | None) -> None:
    """Raise `ModelError` if the decoder knows more of an input than its latent says.

    `untouched` is the decoder as it was `pickled` before the encoder ran, if it could be.
    """
    # No earlier call can have met these inputs.
    noise = np.random.default_rng().standard_normal((2, *parts.shape[1:])) * np.abs(parts).mean() / 10
    first, second = (parts[[0, -1]] + noise)[:, None]
    latent = frame.latents(encode, first)
    decoded = frame.reconstructed(decode, latent)
    other = frame.latents(encode, second)
    if not _decodes_to(frame, decode, latent, decoded):
        raise ModelError(
            "the decoder gave another result for the same latent after the encoder had met another input, so something "
            f"passes round the payload, or the decoder is random. {_ONLY_THE_PAYLOAD}"
        )
    frame.reconstructed(decode, other)
    if not _agree(frame.latents(encode, first), latent):
        raise ModelError("the encoder gave two latents for the same input: it must keep no state, and not be random")
    # A copy from after the encoder ran tells a side channel from a decoder that does not copy well.
    if untouched and not _decodes_to(frame, _copy(decode, untouched), latent, decoded):
        later = pickled(getattr(decode, "call", None))
        if later and _decodes_to(frame, _copy(decode, later), latent, decoded):
            raise ModelError(
                "the decoder needs something that the encoder has stored, which passes round the payload. "
                f"{_ONLY_THE_PAYLOAD}"
            )


def _copy(decode: Half, content: bytes) -> Half:
    assert isinstance(decode, Function)
    return replace(decode, call=pickle.loads(content))


def _decodes_to(frame: Frame, decode: Half, latent: Real, expected: Complex) -> bool:
    try:
        return _agree(frame.reconstructed(decode, latent), expected)
    except ModelError:
        return False


def _agree(found: Real | Complex, expected: Real | Complex) -> bool:
    if found.shape != expected.shape:
        return False
    return bool(np.allclose(found, expected, 0, _ROUNDING * np.abs(np.nan_to_num(expected)).max(), equal_nan=True))

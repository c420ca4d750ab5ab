"""What is tried on a user's pair before it becomes a model: how to call it, and that only its latent carries CSI."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from common.codecs.external.callables import Function
from common.codecs.external.coder import Frame, Half, require_finite
from common.codecs.external.quantizer import DECLARE_LEVELS
from common.codecs.shipping import pickled
from common.core.errors import ModelError
from common.core.messages import setting
from common.core.types import Complex, Real

_ROUNDING = 1e-3
_ONLY_THE_PAYLOAD = (
    "A base station gets the payload and nothing else, so put all that the decoder needs into the latent"
)


def find_call(frame: Frame, encode: Function, decode: Function, parts: Complex) -> tuple[Frame, Function, Function]:
    """The pair as it takes `parts` [part, rx, row, tx]: in which shape, and as arrays or as tensors.

    What the user has declared holds, and the rest is settled by the first call that works.
    """
    of_encoder, of_decoder = _Failures(), _Failures()
    for tried in _frames(frame):
        for encoder in encode.forms():
            with of_encoder.noting(encoder):
                latents, shaped = tried.latents(encoder, parts[:1]), with_latent_shape(tried, encoder, parts)
                for decoder in decode.forms():
                    with of_decoder.noting(decoder):
                        require_finite(shaped.reconstructed(decoder, latents))
                        return shaped, encoder, decoder
    if of_decoder:
        is_whole = not frame.discrete and np.array_equal(latents, np.rint(latents))
        raise of_decoder.error(f". If it takes integers, {DECLARE_LEVELS}" * is_whole)
    settings = f"{setting('input')}, {setting('input_axes')} and {setting('input_shape')}"
    raise of_encoder.error(f". Its input was {frame.layout}: see {settings}")


def with_latent_shape(frame: Frame, encode: Half, parts: Complex) -> Frame:
    """`frame`, so that the decoder gets a latent in the shape that the encoder gives."""
    shape = encode(frame.layout.to_inputs(parts[:1])).shape[1:]
    return replace(frame, latent_shape=None if len(shape) == 1 else shape)


class _Failures(list[tuple[Function, ModelError]]):
    """The calls of one half that did not work."""

    @contextmanager
    def noting(self, half: Function) -> Iterator[None]:
        try:
            yield
        except ModelError as error:
            self.append((half, error))

    def error(self, hint: str = "") -> ModelError:
        """A call that returned was of the right kind, so its result is the fault.

        If all raised, nothing tells which of them the user meant, and each is named.
        """
        if wrong := next((error for _, error in self if error.__cause__ is None), None):
            return ModelError(wrong.message.marked + hint)
        both_kinds = len({half.takes_tensors for half, _ in self}) > 1
        kinds = {True: "With tensors, ", False: "With NumPy arrays, "} if both_kinds else {}
        # The same cause often comes again with another shape.
        lines: dict[tuple[str, str], ModelError] = {}
        for half, error in sorted(self, key=lambda failure: not failure[0].takes_tensors):
            lines.setdefault((kinds.get(bool(half.takes_tensors), ""), repr(error.__cause__)), error)
        text = "\n".join(kind + error.message.marked for (kind, _), error in lines.items()) + hint
        found = ModelError(text + f". Say with {setting('tensors')} which of the two it takes" * both_kinds)
        causes = [error.__cause__ for error in lines.values() if error.__cause__]
        found.__cause__ = causes[0] if len(causes) == 1 else BaseExceptionGroup("each way of calling it", causes)
        return found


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
    _require_only_latent(frame, encode, decode, parts, untouched)
    if frame.recurrent and isinstance(encode, Function) and isinstance(decode, Function):  # graphs can share nothing
        latent, of_encoder = encode.step(frame.layout.to_inputs(parts[:1]), None)
        of_decoder = decode.step(frame.decoder_inputs(latent.reshape(1, -1)), None)[1]
        later = replace(encode, first_state=of_encoder), replace(decode, first_state=of_decoder)
        _require_only_latent(frame, *later, parts, untouched)


def _require_only_latent(frame: Frame, encode: Half, decode: Half, parts: Complex, untouched: bytes | None) -> None:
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
        raise ModelError(
            "the encoder gave two latents for the same input: it must not be random, and keep no state but the one "
            f"that it is given and returns with {setting('recurrent')}"
        )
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

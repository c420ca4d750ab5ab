"""A pair of PyTorch functions or modules as ONNX graphs, checked to give the same values."""

import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from typing import Any

import numpy as np

from common.codecs.external.callables import Function
from common.codecs.external.coder import Frame, Half
from common.codecs.external.graphs import Graph, require_onnx, self_contained
from common.codecs.external.layout import Array
from common.codecs.external.quantizer import LatentCoding
from common.codecs.external.recurrence import through_time
from common.core.errors import ModelError
from common.core.messages import setting
from common.core.types import Complex

_AGREEMENT = 1e-3
_OTHER_TYPES = (
    f"ONNX lacks many operators for small integers: compute in int64 or float32. To send a quantizer's indices, give "
    f"them as they are with {setting('levels')}, which packs their bits for you"
)


def checked_graphs(
    frame: Frame, encode: Function, decode: Function, coding: LatentCoding, examples: Complex
) -> tuple[Frame, bytes, bytes]:
    """The frame and the two graphs that do to `examples` [part, rx, row, tx] what the pair does."""

    def run(half: Half) -> Half:
        return through_time(half) if frame.recurrent else half

    stored = frame
    if not frame.layout.is_real:
        axes, shape = frame.layout.options.axes, frame.layout.shape
        stored = replace(frame, layout=frame.layout.changed(input_axes=[*axes, "reim"], input_shape=(*shape, 2)))
    latents = frame.latents(run(encode), examples)
    sent = coding.values(coding.indices(latents))
    if frame.sizes:
        sent[-1, frame.sizes[0] :] = frame.fill
    parts = frame.reconstructed(run(decode), sent)
    encoder = Graph(to_onnx(encode, frame.layout.to_inputs(examples[: frame.batch])), "encoder")
    decoder = Graph(to_onnx(decode, frame.decoder_inputs(sent[: frame.batch])), "decoder")
    try:
        results = [(stored.latents(run(encoder), examples), latents), (stored.reconstructed(run(decoder), sent), parts)]
    except ModelError as error:
        remedy = _OTHER_TYPES if "int" in error.message else "Write that step with other operations"
        raise ModelError(f"PyTorch's export does not run, so it was not saved: {error}. {remedy}") from error
    for ours, theirs in results:
        # A value on one of the encoder's own thresholds may fall either way.
        if np.mean(np.abs(ours - theirs) > _AGREEMENT * np.abs(theirs).max()) > 0.02:
            cause = ". A graph's first state is zeros, so let the pair do the same with those as with None"
            raise ModelError(
                "PyTorch's export to ONNX does not give what the modules give, so it was not saved"
                + cause * frame.recurrent
            )
    return stored, encoder.content, decoder.content


def to_onnx(function: Function, example: Array) -> bytes:
    """Complex values become real ones with a last axis of two. Each tensor of a state is an input and an output."""
    if not function.takes_tensors and function.module is None:
        raise ModelError(
            f"the {function.role} is a function of NumPy arrays, and a model file holds no code: wrap PyTorch modules "
            f"or functions of tensors (see {setting('tensors')}), or export the pair to ONNX and import that"
        )
    require_onnx("onnxscript")
    import torch
    from torch.utils._pytree import tree_flatten, tree_leaves, tree_unflatten

    def as_real(tensor: Any) -> Any:
        return torch.view_as_real(tensor) if tensor.is_complex() else tensor

    def like(tensor: Any, original: Any) -> Any:
        return torch.view_as_complex(tensor) if original.is_complex() else tensor

    with function.running() as modules:
        state = function.unpacked(function.called(function.tensor(example), None))[1]
        leaves, structure = tree_flatten(state) if function.recurrent else ([], None)
        if not all(map(torch.is_tensor, leaves)):
            raise ModelError(f"to be saved, the {function.role}'s state must hold nothing but tensors")
        originals = [function.tensor(example), *(torch.zeros_like(leaf) for leaf in leaves)]

        class Real(torch.nn.Module):  # type: ignore[misc]
            def __init__(self) -> None:
                super().__init__()
                self.own = torch.nn.ModuleList(modules)

            def forward(self, inputs: list[Any]) -> Any:
                values, *held = map(like, inputs, originals)
                result, state = function.unpacked(
                    function.called(values, structure and tree_unflatten(held, structure))
                )
                return [as_real(each) for each in [result, *(tree_leaves(state) if held else [])]]

        any_batch = ([{0: torch.export.Dim.AUTO}],) if len(example) > 1 else None
        try:
            with _quiet():
                program = torch.onnx.export(Real().eval(), (list(map(as_real, originals)),), dynamic_shapes=any_batch)
        except Exception as error:  # the exporter has many kinds of error
            cause = str(error.__cause__ or error).strip().partition("\n")[0]
            raise ModelError(f"PyTorch cannot export the {function.role} to ONNX: {cause:.400}") from error
    return self_contained(program.model_proto)


@contextmanager
def _quiet() -> Iterator[None]:
    """The exporter reports each of its steps, and every optional package that it lacks."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):
            yield
    finally:
        logging.disable(before)

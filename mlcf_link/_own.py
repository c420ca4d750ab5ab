"""A user's own codec: a trained pair, or a whole `Codec`."""

import os
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any, Literal, cast

from numpy.typing import ArrayLike

from common import Codec, Model
from common.codecs import registry
from common.codecs.external.layout import InputOptions
from common.codecs.external.options import PairOptions
from common.codecs.options import BitsAValue
from common.core.errors import SettingsError
from common.core.messages import setting
from common.core.notices import warn
from common.training.pair_fitting import Source
from common.training.wrapping import wrap_pair
from mlcf_link._calls import given, public, taken
from mlcf_link._csi import CsiLike, opened, read


@public
def wrap(
    encode: Source | Sequence[Source],
    decode: Source | Sequence[Source],
    *,
    like: CsiLike,
    input: Literal["eigenvectors", "channel", "angle-delay", "delay"] = "eigenvectors",
    input_axes: str | Sequence[str] | None = None,
    bits: BitsAValue = 2,
    subband_rows: int | None = None,
    levels: ArrayLike | None = None,
    sizes: Sequence[int] | None = None,
    recurrent: bool = False,
    per: Literal["layer", "rank"] | None = None,
    **more: Any,
) -> Model:
    """Make a model of your own trained encoder and decoder. It works wherever a model from `train` does.

        CSI → input → `encode` → latent → quantizer → payload → `decode` → CSI

    Each layer, or each rx antenna of a channel, goes through the pair in turn, and costs the bits of one latent. A
    channel also costs 16 bits for its gain. The model calls your pair as it is at the time, so wrap it again after more
    training. A pair whose decoder learns anything but the latent is refused.

    Args:
        encode: A function, a PyTorch module or the path of an ONNX file: from a batch of inputs to real latents
            [batch, ...]. With `per`, a list of them.
        decode: The same kind of thing, from latents back to what `encode` takes.
        like: Your training CSI, as an array [snapshot, rx, subcarrier, tx], a `Csi` or a path. It gives the shape and
            fits the quantizer. For a recurrent pair, give tracks [track, time, rx, subcarrier, tx].
        input: "eigenvectors" are one layer's unit rows [batch, subband, tx], as `eigenvectors` gives them. "channel"
            is [batch, subcarrier, tx]. "angle-delay" is its unitary inverse DFT over both axes, [batch, delay, tx],
            and "delay" that over the subcarriers alone.
        input_axes: The axes after the batch in your order, such as "reim,tx,subband". With reim the input is float32,
            and else complex64. A pair that takes these axes flattened gets them so.
        bits: For each value of a latent, 1 to 16 or "float". A latent that you have quantized to that many levels or
            fewer is sent exactly, so 0s and 1s cost one bit each. With "analog", a latent [batch, 2 n] is n symbols,
            with real and imaginary parts in turn. Each report is scaled to a mean symbol power of 1, and the decoder
            gets it at that scale, with the uplink's noise.
        subband_rows: The subcarriers in a subband (4, or 1 if `like` holds directions).
        levels: Says that the latent holds integers from 0, and how many each value can take: one number, one for each
            value, or one for each place of its last axis. They arrive exactly, as int64, in ⌈Σ log2 levels⌉ bits.
        sizes: The lengths that the flattened latent may be cut to, among which a `budget` then chooses. The decoder
            gets zeros for the rest, or the value of `fill`.
        recurrent: `encode(x, state)` and `decode(latent, state)` each return their result and their own new state. It
            is None at first. Each layer of each UE has its own, and comes as a batch of one.
        per: With lists of encoders and decoders, the nth pair codes the nth "layer", or all layers at the nth "rank".
        **more: The other flags of `mlcf import`. `encoder_output` and `decoder_output` name one of several results,
            by key or position. `input_offset`, `input_scale`, `input_shape`, `taps`, `gain`, `phase`, `conjugate` and
            `swap_ports` are your pair's conventions, and `layout` is that of the file `like`.

    Returns:
        The model. `save_model` stores what PyTorch computes as ONNX, and cannot store functions of NumPy arrays.
    """
    own = given(levels=levels, sizes=sizes, per=per) | taken(more, PairOptions.model_fields)
    declared, reading = PairOptions(recurrent=recurrent, **own), taken(more, ["layout"])
    options = InputOptions(input=input, input_axes=input_axes, **more)
    if reading and not isinstance(like, str | os.PathLike):
        raise SettingsError(f"{setting('layout')} says how to read a file, and `like` is none: give it to `read`")
    with read(cast(str, like), **reading) if reading else nullcontext(like) as csi, opened(csi) as data:
        model = wrap_pair(encode, decode, data, options, bits=bits, subband_rows=subband_rows, declared=declared)
    for sentence in model.training["warnings"]:
        warn(sentence)
    return model


@public
def register_codec(name: str, codec: Codec | type[Codec]) -> None:
    """Add a codec that trains itself, without a package. `train`, `compare`, `run` and `network` then take its name.

    It is known to this process and to its workers. The `mlcf` command and a base station need an installed package.

    Args:
        name: What to call it. An earlier codec that was registered under this name is replaced.
        codec: A subclass of `common.Codec`, or an instance of one.
    """
    registry.register_codec(name, codec)

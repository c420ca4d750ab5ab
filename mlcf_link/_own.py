"""A user's own codec: a trained pair, or a whole `Codec`."""

from collections.abc import Sequence
from typing import Any, Literal

from common import Codec, Model
from common.codecs import registry
from common.codecs.external.layout import InputOptions
from common.core.notices import warn
from common.training.wrapping import Source, wrap_pair
from mlcf_link._calls import public
from mlcf_link._csi import CsiLike, opened


@public
def wrap(
    encode: Source,
    decode: Source,
    *,
    like: CsiLike,
    input: Literal["eigenvectors", "channel", "angle-delay", "delay"] = "eigenvectors",
    input_axes: str | Sequence[str] | None = None,
    bits: int | Literal["float"] = 2,
    subband_rows: int | None = None,
    **layout: Any,
) -> Model:
    """Make a model of your own trained encoder and decoder. It works wherever a model from `train` does.

        CSI → input → `encode` → latent → quantizer → payload → `decode` → CSI

    Each layer, or each rx antenna of a channel, goes through the pair in turn, and costs the bits of one latent. A
    channel also costs 16 bits for its gain. The model calls your pair as it is at the time, so wrap it again after more
    training. A pair whose decoder learns anything but the latent is refused.

    Args:
        encode: A function, a PyTorch module or the path of an ONNX file: from a batch of inputs to real [batch, n].
        decode: The same kind of thing, from latents back to what `encode` takes.
        like: Your training CSI, as an array [snapshot, rx, subcarrier, tx], a `Csi` or a path. It gives the shape and
            fits the quantizer.
        input: "eigenvectors" are one layer's unit rows [batch, subband, tx], as `eigenvectors` gives them. "channel"
            is [batch, subcarrier, tx]. "angle-delay" is its unitary inverse DFT over both axes, [batch, delay, tx],
            and "delay" that over the subcarriers alone.
        input_axes: The axes after the batch in your order, such as "reim,tx,subband". With reim the input is float32,
            and else complex64. A pair that takes these axes flattened gets them so.
        bits: For each value of a latent, 1 to 16 or "float". A latent that you have quantized to that many levels or
            fewer is sent exactly, so 0s and 1s cost one bit each.
        subband_rows: The subcarriers in a subband (4, or 1 if `like` holds directions).
        **layout: Other conventions of your pair, named as the flags of `mlcf import`: `input_offset`, `input_scale`,
            `input_shape`, `taps`, `gain`, `phase`, `conjugate` and `swap_ports`.

    Returns:
        The model. `save_model` stores PyTorch modules as ONNX, and cannot store functions.
    """
    options = InputOptions(input=input, input_axes=input_axes, **layout)
    with opened(like) as data:
        model = wrap_pair(encode, decode, data, options, bits=bits, subband_rows=subband_rows)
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

"""Make a model file of your own encoder and decoder, from two ONNX files."""

import argparse
from pathlib import Path

from emulator.cli import _data, _options


def _lengths(text: str) -> list[int]:
    return [_options.positive(length) for length in _options.names(text)]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("encoder", type=Path, metavar="ENCODER.onnx", help="from a batch of inputs to latents [batch, ...]")
    add("decoder", type=Path, metavar="DECODER.onnx", help="from latents back to the encoder's input")
    add(
        "more",
        type=Path,
        nargs="*",
        metavar="MORE.onnx",
        help="with --per, the encoder and decoder of each further pair",
    )
    add(
        "--data",
        type=Path,
        required=True,
        metavar="FILE",
        help="training CSI: it gives the shape and fits the quantizer",
    )
    add("--out", type=Path, required=True, metavar="MODEL", help="the model file to write")
    add(
        "--bits",
        default=2,
        metavar="1..16|float|analog",
        help="for each value of a latent; 0s and 1s take one (default 2)",
    )
    add(
        "--subband-rows", type=_options.positive, metavar="N", help="rows in a subband (default 4, or 1 for directions)"
    )
    _options.add_json_argument(parser)
    add = parser.add_argument_group("what kind of pair it is").add_argument
    add("--levels", type=_lengths, metavar="N[,N]", help="the latent holds integers from 0, with so many levels each")
    add("--sizes", type=_lengths, metavar="LENGTHS", help="the latent may be cut to these, and a budget chooses")
    add("--fill", type=float, metavar="VALUE", help="what the decoder gets for values that are cut off (default 0)")
    add("--recurrent", action="store_true", help="each graph's further inputs and its last outputs are its state")
    add("--per", choices=("layer", "rank"), help="the nth pair codes the nth layer, or all layers at the nth rank")
    for half in "encoder", "decoder":
        add(f"--{half}-output", metavar="NAME", help=f"which of the {half}'s outputs counts, by name or position")
    add = parser.add_argument_group("what the pair takes").add_argument
    add(
        "--input",
        choices=("eigenvectors", "channel", "angle-delay", "delay"),
        help="one layer's eigenvectors (default), or one rx antenna's channel in one of three domains",
    )
    add(
        "--input-axes",
        metavar="NAMES",
        help="after the batch, such as subband,tx,reim or reim,tx,delay (default: what fits the graph's shape)",
    )
    add("--input-shape", type=_lengths, metavar="LENGTHS", help="after the batch, if the graph does not state it")
    add("--taps", type=_options.positive, metavar="N", help="the first delays that are kept (default: as in the graph)")
    add("--input-offset", type=float, metavar="VALUE", help="added to every value, such as CsiNet's 0.5")
    add("--input-scale", type=float, metavar="FACTOR", help="multiplies every value, before the offset")
    add("--no-gain", dest="gain", action="store_false", help="pass channels at their own scale, and send no gain")
    add("--phase", choices=("first-port", "wideband", "kept"), help="of each eigenvector (default: as it is exported)")
    add("--conjugate", action="store_true", help="the pair learned from the conjugates of our rows")
    add("--swap-ports", metavar="LENGTHS", help="reshape the ports to this, such as 2,8,2, and swap the last two axes")
    _data.add_read_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from common import save_model
    from common.codecs.external.layout import InputOptions
    from common.codecs.external.options import PairOptions
    from common.feedback.costs import model_costs
    from common.training.wrapping import wrap_pair
    from emulator.output import console, summaries

    options = InputOptions(**_options.given(args, InputOptions.model_fields))
    declared, paths = (
        PairOptions(**_options.given(args, PairOptions.model_fields)),
        [args.encoder, args.decoder, *args.more],
    )
    settings = {"bits": args.bits, "subband_rows": args.subband_rows}
    with _data.open_data(args) as data, console.progress_bar() as progress:
        model = wrap_pair(paths[::2], paths[1::2], data, options, declared=declared, progress=progress, **settings)
    for sentence in model.training["warnings"]:
        console.warn(sentence)
    save_model(model, args.out)
    document = model.describe() | {"costs": model_costs(model)}
    if args.json:
        console.print_json(document)
    else:
        summaries.print_model(document)
    console.note(f"Wrote {args.out}")

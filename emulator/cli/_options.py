"""Flags that several commands share."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from common import Rate, TrainOptions


def positive(text: str) -> int:
    return _at_least(text, 1)


def natural(text: str) -> int:
    return _at_least(text, 0)


def _at_least(text: str, least: int) -> int:
    if not text.isdecimal() or int(text) < least:
        raise argparse.ArgumentTypeError(f"must be a whole number, {least} or more; got {text!r}")
    return int(text)


def _bits(text: str) -> int | str:
    if text != "float" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a whole number from 1 to 16, or 'float'; got {text!r}")
    return text if text == "float" else int(text)


def key_value(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key and equals and value):
        raise argparse.ArgumentTypeError(f"must be written KEY=VALUE; got {text!r}")
    return key.strip(), value.strip()


def typed_value(text: str) -> bool | int | float | str:
    """A value from the command line as the boolean or number that it spells, or else as text."""
    if text in ("true", "false"):
        return text == "true"
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def add_json_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON document on stdout")


def add_output_arguments(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help=f"for JSON, CSV and plots (default {default}, or none with --json)"
    )
    add_json_argument(parser)


def output_folder(args: argparse.Namespace, default: str) -> Path | None:
    """It is made now, so that a bad --out is found before the work and not after."""
    folder: Path | None = args.out or (None if args.json else Path(default))
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
    return folder


def add_rate_arguments(parser: argparse.ArgumentParser) -> None:
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--bits", type=_bits, help="mlcf, pca: bits a value, 1 to 16 or 'float' (default 4)")
    choice.add_argument("--budget", type=positive, metavar="BITS", help="most bits in a payload (atlas: default 768)")


def rate(args: argparse.Namespace) -> "Rate":
    from common import Rate

    return Rate(args.bits, args.budget)


def add_training_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("training").add_argument
    add("--codec", help="mlcf (default), pca, atlas, etype2, or one that a package adds")
    add("--ratio", help="mlcf, pca: compression ratio (default 1/16)")
    add("--embedding", choices=("auto", "ltsa", "lle", "pca"), help="mlcf (default auto: the better of ltsa and pca)")
    add("--neighbors", type=int, metavar="K", help="mlcf: nearest landmarks (default 70, or 2 d if that is more)")
    add("--landmarks", type=int, metavar="M", help="mlcf: dictionary size (default 400, or 2 k if that is more)")
    add("--samples", type=int, metavar="N", help="mlcf, pca: antenna columns to learn from (default 4000)")
    add("--locality", type=float, metavar="LAMBDA", help="mlcf: the paper's lambda (default 0.001)")
    add("--sparsity", type=float, metavar="MU", help="mlcf: the paper's mu (default 0.001)")
    add("--iterations", type=int, help="mlcf: most iterations of Algorithm 1 (default 30)")
    add("--target", choices=("channel", "precoder"), help="atlas: code the whole channel (default) or directions only")
    add("--combination", type=int, help="etype2: parameter combination, 1 to 8 (default 4)")
    add("--ports", metavar="N1xN2", help="etype2: the array (default: tx / 2 by 1)")
    add("--option", type=key_value, action="append", default=[], metavar="KEY=VALUE", help="for add-on codecs")
    add("--seed", type=natural, default=0, help="makes the run repeatable (default 0)")


def train_options(args: argparse.Namespace) -> "TrainOptions":
    from common import TrainOptions

    given: dict[str, Any] = {key: getattr(args, key, None) for key in TrainOptions.model_fields}
    given["extra"] = {key: typed_value(value) for key, value in args.option}
    return TrainOptions(**{key: value for key, value in given.items() if value is not None})


def refuse_overwrite(out: Path, *inputs: Path) -> None:
    from common import SettingsError

    if out.is_dir():
        raise SettingsError(f"--out {out} is a folder: name a file")
    if out.exists() and any(Path(path).exists() and out.samefile(path) for path in inputs):
        raise SettingsError(f"--out {out} would overwrite an input: choose another name")

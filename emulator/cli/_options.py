"""Flags that several commands share."""

import argparse
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emulator.cli._values import typed_value

if TYPE_CHECKING:
    from pydantic import BaseModel

    from common import FeedbackRate, Model, TrainOptions
    from common.core.types import Json


class CommandParser(argparse.ArgumentParser):
    """Flags that need the codecs, which are slow to import, are added only once this command is the one to run."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.deferred: list[Callable[[], None]] = []

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        while self.deferred:
            self.deferred.pop(0)()
        return super().parse_known_args(args, namespace)


def defer(parser: argparse.ArgumentParser, work: Callable[[], None]) -> None:
    """Do `work` on the flags once they are needed."""
    if isinstance(parser, CommandParser):
        parser.deferred.append(work)
    else:
        work()


def show_defaults(flags: Iterable[argparse.Action], settings: "type[BaseModel]") -> None:
    """End the help of each flag with the default of the field that it fills."""
    for flag in flags:
        flag.help = f"{flag.help} (default {settings.model_fields[flag.dest].default:g})"


def positive(text: str) -> int:
    return _at_least(text, 1)


def natural(text: str) -> int:
    return _at_least(text, 0)


def _at_least(text: str, least: int) -> int:
    if not text.isdecimal() or int(text) < least:
        raise argparse.ArgumentTypeError(f"must be a whole number, {least} or more; got {text!r}")
    return int(text)


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def budgets(text: str) -> list[int]:
    return [positive(budget) for budget in names(text)]


def rank(text: str) -> int | str:
    return _rate_setting("rank", text)


def _rate_setting(name: str, text: Any) -> int | str:
    from common import FeedbackRate, SettingsError

    try:
        value: int | str = getattr(FeedbackRate(**{name: text}), name)
    except SettingsError as error:
        raise argparse.ArgumentTypeError(str(error).removeprefix(f"{name} ")) from None
    return value


def key_value(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key and equals and value):
        raise argparse.ArgumentTypeError(f"must be written KEY=VALUE; got {text!r}")
    return key.strip(), value.strip()


def given(args: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of these settings that the command has and the user gave."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def add_json_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON document on stdout")


def add_output_arguments(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help=f"for JSON, CSV and plots (default {default}, or none with --json)"
    )
    add_json_argument(parser)


def output_folder(args: argparse.Namespace, default: str) -> Path | None:
    """`--out` or else `default`, checked before the work. With --json there is no default."""
    from emulator.output.outputs import require_writable

    folder: Path | None = args.out or (None if args.json else Path(default))
    if folder:
        require_writable(folder, folder=True)
    return folder


def add_rate_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--bits",
        type=partial(_rate_setting, "bits"),
        help="bits a value, 1 to 16, 'float' or 'analog' (default: the codec's own)",
    )
    add(
        "--budget",
        type=partial(_rate_setting, "budget"),
        metavar="BITS",
        help="most bits in a payload, for all its layers",
    )
    parser.add_argument("--rank", type=rank, default=1, metavar="1..4|auto", help="layers a UE (default 1)")
    add_objective_argument(parser)


def add_objective_argument(parser: argparse._ActionsContainer) -> None:
    help_text = "the UE reports what is nearest its channel (default sgcs), or what it would receive best"
    parser.add_argument("--objective", choices=("sgcs", "throughput"), help=help_text)


def add_cqi_argument(parser: argparse._ActionsContainer, remark: str) -> None:
    parser.add_argument(
        "--cqi", choices=("wideband", "subband"), help=f"reports carry a CQI on top of their bits ({remark})"
    )


def rate(args: argparse.Namespace) -> "FeedbackRate":
    from common import FeedbackRate

    return FeedbackRate.from_dict(given(args, ["bits", "budget", "rank", "objective"]))


def add_training_arguments(parser: argparse.ArgumentParser, *, comparing: bool = False) -> None:
    """With `comparing`, the codec and whatever it chooses by itself are left out."""
    group = parser.add_argument_group("training")
    group.add_argument("--seed", type=natural, default=0, help="makes the run repeatable (default 0)")
    group.add_argument(
        "--option", type=key_value, action="append", default=[], metavar="KEY=VALUE", help="any option of an add-on"
    )

    def add_derived_flags() -> None:
        from emulator.cli._codec_flags import add_codec_flags

        parser.set_defaults(codec_flags=add_codec_flags(group, comparing=comparing))

    defer(parser, add_derived_flags)


def train_options(args: argparse.Namespace) -> "TrainOptions":
    from common import TrainOptions
    from emulator.output.console import warn

    chosen: dict[str, Any] = {key: getattr(args, dest) for key, dest in args.codec_flags.items()}
    chosen |= {"seed": args.seed, "extra": {key: typed_value(value) for key, value in args.option}}
    options = TrainOptions(**{key: value for key, value in chosen.items() if value is not None})
    for sentence in options.warnings() if "codec" in chosen else ():
        warn(sentence)
    return options


def add_model_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--model",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="a trained or imported model; may repeat",
    )
    parser.add_argument(
        "--curve",
        nargs="+",
        action="append",
        default=[],
        metavar=("NAME FILE", "FILE"),
        help="models of several sizes, as one curve; may repeat",
    )


def add_baseline_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--baseline", metavar="NAME", help="what gains are over (default etype2, or else the first)")


def named_models(args: argparse.Namespace) -> "dict[str, list[Model]]":
    """The models of `--model`, by their files' names or by their paths if two names are equal, and of `--curve`."""
    from common import SettingsError
    from common.files import load_model

    are_distinct = len({path.name for path in args.model}) == len(set(args.model))
    curves = {path.name if are_distinct else str(path): [path] for path in args.model}
    for name, *files in args.curve:
        if not files or name.endswith(".model"):
            raise SettingsError(
                f"--curve takes a name and then its files, as in --curve mine a.model b.model; got {name!r}"
            )
        curves.setdefault(name, []).extend(map(Path, files))
    return {name: [load_model(path) for path in paths] for name, paths in curves.items()}


def signed(document: "Json", args: argparse.Namespace, *inputs: Path | None) -> "Json":
    """A study's `document`, whose provenance now has this command and its `inputs`."""
    from emulator.provenance import command_line, with_command

    takes_value = {flag: action.nargs != 0 for action in args.command_actions for flag in action.option_strings}
    return with_command(document, command_line(args.words, takes_value), *inputs)

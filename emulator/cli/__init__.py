"""The `mlcf` command. Command modules import the numerics inside `run`, so that `mlcf --help` is instant."""

import argparse
import io
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from types import FrameType

from emulator.cli._options import CommandParser

COMMANDS = (
    "demo",
    "serve",
    "ue",
    "generate",
    "train",
    "import",
    "encode",
    "decode",
    "evaluate",
    "inspect",
    "convert",
    "run",
    "compare",
    "generalize",
    "network",
    "paper",
    "load",
    "compile",
)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mlcf", description="Emulate the CSI feedback link of FDD massive MIMO. Start with: mlcf demo"
    )
    parser.add_argument("--version", action="version", version=f"mlcf-link {version('mlcf-link')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True, parser_class=CommandParser)
    for name in COMMANDS:
        module = import_module(f"emulator.cli.{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        writes_folder = any(action.dest == "out" and action.metavar == "DIR" for action in command._actions)
        command.set_defaults(run=module.run, writes_folder=writes_folder, command_actions=command._actions)
    return parser


def _check_output(args: argparse.Namespace) -> None:
    """For every command with --out, before it starts work."""
    from emulator.output.outputs import require_writable

    if getattr(args, "out", None):
        others = {key: value for key, value in vars(args).items() if key != "out" and value}
        inputs = [value for key, value in others.items() if key == "data" or isinstance(value, os.PathLike)]
        inputs += getattr(args, "more", [])  # the further graphs of `import`
        require_writable(args.out, *inputs, folder=args.writes_folder)


def _flags_of(args: argparse.Namespace) -> dict[str, str]:
    """The command's flags, by the keys that they set."""
    return {action.dest: action.option_strings[0] for action in args.command_actions if action.option_strings}


def _hiding_common() -> str | None:
    """`python -m emulator` and PYTHONPATH let a user's own `common.py` come before ours."""
    found = (spec := find_spec("common")) and spec.origin
    ours = Path(__file__).resolve().parents[2] / "common" / "__init__.py"
    return found if found and Path(found).resolve() != ours else None


def _terminate(number: int, frame: FrameType | None) -> None:
    raise SystemExit(128 + number)


def main(argv: Sequence[str] | None = None) -> int:
    # The matrices are small, so more threads only cost time; one thread also makes results repeatable.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if other := _hiding_common():
        print(f"mlcf: error: {other} hides the package `common` of mlcf-link: rename it", file=sys.stderr)
        return 2
    words = list(sys.argv[1:] if argv is None else argv)
    args = build_parser().parse_args(words)
    args.words = words
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the locale cannot spell must not lose the results
        sys.stdout.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, _terminate)  # unwind, so that child processes and partial files are removed

    from pydantic import ValidationError

    from common.core.errors import MlcfError
    from common.core.validation import describe_errors
    from emulator.output.console import print_notices

    print_notices()
    try:
        _check_output(args)
        return int(args.run(args) or 0)
    except MlcfError as error:
        message = str(error)
    except ValidationError as error:
        message = describe_errors(error.errors(), as_flags=True, flags=_flags_of(args))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except MemoryError:
        message = "out of memory: use fewer snapshots, samples or landmarks"
    except KeyboardInterrupt:
        return 130
    print(f"mlcf: error: {message}", file=sys.stderr)
    return 2

"""Where a result comes from: the versions of the code, the command, and the hashes of the data."""

import os
import platform
import shlex
from collections.abc import Collection, Iterable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from common.core.types import Json
from common.feedback.model import Model
from emulator.schemes import Scheme
from emulator.sweep.store import file_digest, library_versions, source_digest

_NO_BEARING = {"bs", "cluster", "jobs", "out", "fresh", "json", "progress"}
"""Where the work runs and how it is shown change no figure. An address may also hold a password."""


def provenance(files: Iterable[Path] = (), digests: Mapping[str, str] | None = None) -> Json:
    """Of a study that reads `files`, and arrays with these `digests`. It has no time, so a repeat gives the same."""
    return {
        "versions": {"mlcf-link": version("mlcf-link"), "python": platform.python_version(), **library_versions()},
        "source": source_digest(),
        "command": None,
        "data": [*_hashed(files), *({"name": name, "sha256": digest} for name, digest in (digests or {}).items())],
    }


def with_command(document: Json, command: str, *inputs: object) -> Json:
    """The `document` with the `command` that made it, and with the hashes of those `inputs` that name a file."""
    files = [Path(each) for each in inputs if isinstance(each, str | os.PathLike) and Path(each).exists()]
    known = document["provenance"]
    return document | {"provenance": known | {"command": command, "data": [*_hashed(files), *known["data"]]}}


def command_line(words: Sequence[str], takes_value: Mapping[str, bool]) -> str:
    """The arguments of `mlcf` as a shell takes them. `takes_value` has each flag of the command."""
    kept, remaining = ["mlcf"], iter(words)
    for word in remaining:
        start, equals, _ = word.partition("=")
        flag = _spelled_out(start, takes_value)
        if flag.removeprefix("--") not in _NO_BEARING or flag not in takes_value:
            kept.append(word)
        elif takes_value[flag] and not equals:
            next(remaining, None)
    return shlex.join(kept)


def python_call(function: str, arguments: Json) -> str:
    """A call of `mlcf_link` from its `arguments`, with its `**options`. What is no plain value is only named."""
    keywords = {key: value for key, value in arguments.items() if key != "options"} | arguments.get("options", {})
    given = {key: value for key, value in keywords.items() if key not in _NO_BEARING and _is_given(value)}
    return f"mlcf_link.{function}({_keywords(given)})"


def _is_given(value: object) -> bool:
    return not (value is None or (isinstance(value, tuple) and not value))


def _spelled_out(start: str, flags: Collection[str]) -> str:
    """A flag may be cut short wherever no other starts alike."""
    matches = [flag for flag in flags if flag.startswith(start)]
    return matches[0] if len(matches) == 1 else start


def _hashed(files: Iterable[Path]) -> list[Json]:
    return [{"name": path.name, "sha256": file_digest(path)} for path in dict.fromkeys(files)]


def _keywords(given: Json) -> str:
    return ", ".join(f"{key}={_spelled(value)}" for key, value in given.items())


def _spelled(value: Any) -> str:
    """An object's own repr could hold anything, such as a key that is bound to a function."""
    match value:
        case None | str() | int() | float():
            return repr(value)
        case os.PathLike():
            return repr(os.fspath(value))
        case list() | tuple():
            return f"[{', '.join(map(_spelled, value))}]"
        case dict():
            return "{" + ", ".join(f"{_spelled(key)}: {_spelled(each)}" for key, each in value.items()) + "}"
        case Model():
            return f"<model {value.id}>"
        case Scheme():
            return f"Scheme({_keywords({key: each for key, each in vars(value).items() if each is not None})})"
    return f"<{getattr(value, '__qualname__', type(value).__name__)}>"

"""Finished results on disk, named by all that they depend on, so that a resumed run never meets a stale one."""

import hashlib
import json
from collections.abc import Iterable
from contextlib import suppress
from functools import cache, lru_cache
from importlib.metadata import PackageNotFoundError, entry_points, version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import msgpack

from common.codecs.registry import GROUP
from common.core.messages import Message
from common.files import write_atomically

_PACKAGES = ("common", "bs_server", "ue_client", "emulator")
_PRESENTATION = (
    "emulator/cli/*",
    "emulator/*/plots.py",
    "emulator/*/report.py",
    "emulator/scenario/output.py",
    "emulator/paper/figures.py",
    "emulator/paper/*claim*.py",
)
"""No stored result passes through these files, so a change to a plot or a table keeps the finished work."""
_LIBRARIES = ("numpy", "scipy", "scikit-learn", "numba", "torch", "onnxruntime")
_CHECK_BYTES = 32


class Store:
    """A folder with a file for each result: its SHA-256, then the result in msgpack."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def load(self, name: str) -> bytes | None:
        """None if there is no such result, or if its file is damaged."""
        try:
            stored = (self.folder / name).read_bytes()
        except FileNotFoundError:
            return None
        packed = stored[_CHECK_BYTES:]
        return packed if hashlib.sha256(packed).digest() == stored[:_CHECK_BYTES] else None

    def save(self, name: str, packed: bytes) -> None:
        with write_atomically(self.folder / name) as file:
            file.write(hashlib.sha256(packed).digest() + packed)


def pack_result(result: Any) -> bytes:
    return bytes(msgpack.packb(result, strict_types=True, default=_packable))


def _packable(value: Any) -> object:
    """A message keeps its settings as data, for whichever front end reads the result."""
    if isinstance(value, Message):
        return msgpack.ExtType(0, value.marked.encode())
    return msgpack.unpackb(msgpack.packb(value), strict_map_key=False)  # a tuple, or a subclass of a plain type


def unpack_result(packed: bytes) -> Any:
    return msgpack.unpackb(packed, strict_map_key=False, ext_hook=lambda _, text: Message(text.decode()))


def result_name(*causes: Any) -> str:
    return hashlib.sha256(json.dumps(causes, sort_keys=True, default=str).encode()).hexdigest()[:32]


@cache
def code_fingerprint() -> str:
    """Of our source, the source of every add-on codec, and the versions of the numerical libraries."""
    points = sorted(entry_points(group=GROUP), key=lambda point: point.name)
    add_ons = [(p.name, p.value, p.dist and p.dist.version, _digest(_sources(p.module))) for p in points]
    return result_name(source_digest(), add_ons, library_versions())


def library_versions() -> dict[str, str]:
    """Of those that compute, as far as they are installed."""
    versions = {}
    for library in _LIBRARIES:
        with suppress(PackageNotFoundError):
            versions[library] = version(library)
    return versions


@cache
def source_digest() -> str:
    sources = [path for package in _PACKAGES for path in _sources(package)]
    return _digest(path for path in sources if not any(map(path.match, _PRESENTATION)))


def file_digest(path: Path) -> str:
    """Of a file's content, or of a folder's names and contents."""
    if path.is_dir():
        return result_name([(each.name, file_digest(each)) for each in sorted(path.iterdir()) if each.is_file()])
    status = path.stat()
    return _content_digest(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@lru_cache(maxsize=2**16)
def _content_digest(path: Path, status: tuple[int, ...]) -> str:
    """A file is read again only when its `status` has changed."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _sources(module: str) -> list[Path]:
    """The Python files of the whole package that holds `module`, found without importing it."""
    spec = find_spec(module.partition(".")[0])
    if spec and spec.submodule_search_locations:
        return sorted(path for folder in spec.submodule_search_locations for path in Path(folder).rglob("*.py"))
    return [Path(spec.origin)] if spec and spec.origin else []


def _digest(sources: Iterable[Path]) -> str:
    return result_name([(path.name, file_digest(path)) for path in sources if path.is_file()])

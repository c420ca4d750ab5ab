"""Keeps the import paths and names of earlier releases working. Importing it installs the hook that reads `table`."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pkgutil import resolve_name
from types import ModuleType

from _mlcf_compat.table import ELSEWHERE, MOVED, PACKAGES, RENAMED


def add_old_names(module: ModuleType) -> None:
    """Let `module` answer to the names that it had in a release."""
    for new, old in RENAMED.items():
        if new in vars(module):
            vars(module).setdefault(old, vars(module)[new])
            if new in (exported := vars(module).get("__all__", ())):
                exported.append(old)
    prefix = f"{module.__name__}."
    places = {path.removeprefix(prefix): new for path, new in MOVED.items() if path.startswith(prefix)}
    for home, names in ELSEWHERE.get(module.__name__, {}).items():
        places |= {name.partition("=")[0]: f"{home}:{name.rpartition('=')[2]}" for name in names.split()}

    def find(name: str) -> object:
        if name not in places:
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
        return resolve_name(places[name])

    if places:
        vars(module)["__getattr__"] = find


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        add_old_names(module)


class _Alias(SourceFileLoader):
    """The old path gives the very module that now lies at `path`, so classes and patches are shared."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[self.name] = import_module(self.path)


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if name.partition(".")[0] not in PACKAGES or path is None:
            return None
        for old, new in MOVED.items():
            if name == old or name.startswith(f"{old}."):
                found = name == old or PathFinder.find_spec(name, path)
                return ModuleSpec(name, _Alias(name, new + name.removeprefix(old))) if found else None
        spec = PathFinder.find_spec(name, path)
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        return spec


sys.meta_path.insert(0, _Finder())

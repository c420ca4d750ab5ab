"""Keeps the import paths and names of earlier releases working. Importing it installs the hook that reads `table`."""

import sys
from collections.abc import Callable, Sequence
from functools import reduce, wraps
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from inspect import Signature, signature
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

from _mlcf_compat.table import ELSEWHERE, KEYWORDS, MOVED, PACKAGES, RENAMED


def add_old_names(module: ModuleType) -> None:
    """Let `module` answer to the names that it had in a release."""
    for path, pairs in KEYWORDS.get(module.__name__, {}).items():
        owner, name = _owner(module, path)
        setattr(owner, name, _with_old_keywords(vars(owner)[name], dict(pair.split("=") for pair in pairs.split())))
    for new, old in RENAMED.items():
        if new in vars(module):
            vars(module).setdefault(old, vars(module)[new])
            if new in (exported := vars(module).get("__all__", ())):
                exported.append(old)
    prefix = f"{module.__name__}."
    places = {path.removeprefix(prefix): new for path, new in MOVED.items() if path.startswith(prefix)}
    for home, names in ELSEWHERE.get(module.__name__, {}).items():
        for entry in names.split():
            old, place = entry.partition("=")[0], f"{home}:{entry.rpartition('=')[2]}"
            if "." in old:
                setattr(*_owner(module, old), _LostMethod(place))
            else:
                places[old] = place

    def find(name: str) -> object:
        if name not in places:
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
        return resolve_name(places[name])

    if places:
        vars(module)["__getattr__"] = find


def _owner(module: ModuleType, path: str) -> tuple[object, str]:
    """The module or class that holds `path`, and the name within it."""
    *classes, name = path.split(".")
    return reduce(getattr, classes, module), name


def _with_old_keywords(function: Any, renamed: dict[str, str]) -> Any:
    """`function`, which then also takes each keyword that `renamed` maps to one of today."""
    if isinstance(function, classmethod | staticmethod):
        return type(function)(_with_old_keywords(function.__func__, renamed))

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        for old, new in renamed.items():
            if old in keywords:
                if new in keywords:
                    raise TypeError(f"{function.__qualname__}() got both '{new}' and its old name '{old}'")
                keywords[new] = keywords.pop(old)
        return function(*arguments, **keywords)

    vars(call)["__signature__"] = _signature_with_both(function, renamed)
    return call


def _signature_with_both(function: Callable[..., Any], renamed: dict[str, str]) -> Signature:
    """A signature has no aliases. So the old name keeps its position, today's is a keyword, and both are optional."""
    today = signature(function)
    old_names = {new: old for old, new in renamed.items()}
    parameters, optional = [], False
    for each in today.parameters.values():
        optional = each.name in old_names or (optional and each.kind is each.POSITIONAL_OR_KEYWORD)
        shown = each.replace(default=...) if optional and each.default is each.empty else each
        parameters.append(shown.replace(name=old_names.get(each.name, each.name)))
        if each.name in old_names:
            parameters.append(shown.replace(kind=each.KEYWORD_ONLY))
    return today.replace(parameters=sorted(parameters, key=lambda each: each.kind))


class _LostMethod:
    """The function or `classmethod` at `place`, which is imported only once somebody asks for it."""

    def __init__(self, place: str) -> None:
        self._place = place

    def __get__(self, instance: object, owner: type) -> Any:
        return resolve_name(self._place).__get__(instance, owner)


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

"""List a release's public names: `PYTHON -P tests/golden/record_names.py > tests/golden/vN/python.txt`.

Run it with the interpreter of an environment that holds that release. A public name is one that a public module
defines or exports, or a member of such a class. `*` marks a keyword-only parameter, and `=` one with a default.
"""

import ast
import inspect
import pkgutil
from importlib import import_module
from pathlib import Path


def parameters(value):
    try:
        listed = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return []
    named = [each for each in listed if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]
    if any(each.kind is each.POSITIONAL_ONLY for each in listed):
        return []
    return ["*" * (p.kind is p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty) for p in named]


def defined(body):
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name, node
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                yield from ((name.id, node) for name in ast.walk(target) if isinstance(name, ast.Name))


def lines(module):
    source = ast.parse(Path(module.__file__).read_text())
    nodes = dict.fromkeys(getattr(module, "__all__", ())) | dict(defined(source.body))
    for name, node in nodes.items():
        if name.startswith("_") or not hasattr(module, name):
            continue
        value = getattr(module, name)
        yield name, parameters(value) if inspect.isclass(value) or inspect.isfunction(value) else []
        for member, _ in defined(node.body) if isinstance(node, ast.ClassDef) else ():
            if not member.startswith("_") and hasattr(value, member):
                found = getattr(value, member)
                yield f"{name}.{member}", parameters(found) if inspect.isroutine(found) else []


if __name__ == "__main__":
    for package in "common", "bs_server", "ue_client", "emulator", "mlcf_link":
        inside = pkgutil.walk_packages(import_module(package).__path__, f"{package}.")
        for path in [package, *(each.name for each in inside if "._" not in each.name)]:
            if path != "emulator.load.generator" and path != "emulator.load.user":  # they patch the standard library
                for name, taken in lines(import_module(path)):
                    print(f"{path}:{name}", *taken)

"""Programs written against the release still find its names, and can still call them as they did.

`golden/v1/python.txt` has a line for each name with its parameters: `*` marks keyword-only, and `=` a default.
"""

import inspect
from functools import reduce
from importlib import import_module

from tests.helpers import ROOT


def fault(line):
    place, *parameters = line.split()
    module, path = place.split(":")
    try:
        found = reduce(getattr, path.split("."), import_module(module))
        if parameters:
            signature = inspect.signature(found)
            names = [name.strip("*=") for name in parameters]
            positional = [name.strip("=") for name in parameters if not name.startswith("*")]
            if list(signature.parameters)[: len(positional)] != positional:
                return f"{place} has its parameters in another order"
            signature.bind(**dict.fromkeys(names))
            signature.bind(**{name.strip("*"): None for name in parameters if not name.endswith("=")})
    except (ImportError, AttributeError, TypeError) as error:
        return f"{place}: {error}"
    return None


def test_every_released_name_takes_the_released_arguments():
    lines = (ROOT / "tests/golden/v1/python.txt").read_text().splitlines()
    assert len(lines) > 1000
    assert [found for line in lines if (found := fault(line))] == []

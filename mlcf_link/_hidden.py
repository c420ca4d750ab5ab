"""Python looks in a script's own folder first, so a user's `common.py` would be imported in place of our package."""

import sys
from importlib.util import find_spec
from pathlib import Path

_INSTALLED_IN = Path(__file__).resolve().parents[1]


def _require_own(package: str) -> None:
    if package in sys.modules:
        found = getattr(sys.modules[package], "__file__", None)
    else:
        found = (spec := find_spec(package)) and spec.origin
    if found and Path(found).resolve() != _INSTALLED_IN / package / "__init__.py":
        other = Path(found).parent if Path(found).name == "__init__.py" else Path(found)
        raise ImportError(
            f"{other} hides the package `{package}` of mlcf-link. Rename it, for example to my_{other.name}, and "
            "restart Python"
        )


for _package in ("common", "ue_client", "bs_server", "emulator"):
    _require_own(_package)

"""Copying a user's own code and weights, as they are now, for another process."""

import os
import pickle
import secrets
import site
import sys
import sysconfig
import threading
from types import ModuleType
from typing import Any

import cloudpickle

from common.codecs.registry import enter_codec, get_codec, is_local
from common.core.errors import SettingsError

_OURS = "common", "bs_server", "ue_client", "emulator", "mlcf_link", "_mlcf_compat"
_LOCK = threading.Lock()
_PROCESS = secrets.token_hex(8)


class Shipment:
    """Unpickling it makes the codec `name` known to the other process, if that could not import it."""

    def __init__(self, name: str | None) -> None:
        self._name, self._codec = name, get_codec(name) if name and is_local(name) else None

    def __reduce__(self) -> tuple[Any, ...]:
        if self._codec is None:
            return Shipment, (None,)
        if (content := self.content()) is None:
            raise SettingsError(f"the codec '{self._name}' holds something that cannot be copied to another process")
        return _arrive, (self._name, content, _origin())

    def content(self) -> bytes | None:
        """None if it cannot be copied."""
        return b"" if self._codec is None else pickled(self._codec)


def _arrive(name: str, content: bytes, origin: str) -> Shipment:
    """What came earlier is replaced, since its weights may have changed. A cluster's scheduler sends the result on."""
    if origin == _origin() and is_local(name):
        return Shipment(name)
    codec = pickle.loads(content)  # the table holds a wrapped pair only weakly
    enter_codec(name, codec)
    return Shipment(name)


def _origin() -> str:
    return f"{_PROCESS} {os.getpid()}"


def pickled(value: object) -> bytes | None:
    """None if `value` holds something that cannot be copied, such as an open file.

    Modules that are not installed go by value. A worker may lack them, or would import them without the weights that
    were loaded into them since.
    """
    with _LOCK:
        already = cloudpickle.list_registry_pickle_by_value()
        modules = [each for each in _own_modules() if each.__name__ not in already]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            pickle.loads(content := cloudpickle.dumps(value))
        except Exception:  # a user's object can fail in any way
            return None
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
    return bytes(content)


def _own_modules() -> list[ModuleType]:
    libraries = sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()
    files = {
        name: vars(module).get("__file__") for name, module in list(sys.modules.items()) if _is_named(name, module)
    }
    return [
        sys.modules[name]
        for name, file in files.items()
        if isinstance(file, str) and file.endswith(".py") and not file.startswith(libraries)
    ]


def _is_named(name: str, module: object) -> bool:
    return type(module) is ModuleType and module.__name__ == name and name.partition(".")[0] not in _OURS

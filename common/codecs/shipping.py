"""Copying a user's own code and weights, as they are now, for another process."""

import pickle
import site
import sys
import sysconfig
import threading
from types import ModuleType

import cloudpickle

_OURS = "common", "bs_server", "ue_client", "emulator", "mlcf_link", "_mlcf_compat"
_LOCK = threading.Lock()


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

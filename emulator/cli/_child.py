"""The `mlcf` command in a process that ends with its parent."""

from common.core.system import stop_with_parent
from emulator.cli import main

if __name__ == "__main__":
    stop_with_parent()
    raise SystemExit(main())

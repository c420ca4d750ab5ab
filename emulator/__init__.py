"""Whatever needs both ends of the link: the `mlcf` command, and the studies behind it."""

import sys

import _mlcf_compat

_mlcf_compat.add_old_names(sys.modules[__name__])

"""Another import path for `common.codecs.column_points`."""

from common.codecs.column_points import column_entries, fillings

__all__ = ["column_entries", "fillings"]

"""The models and bit settings with which a codec enters the comparison."""

from collections.abc import Iterator, Sequence

from common.codecs import get_codec
from emulator.compare.entrant import Entrant, Entry, Skipped


def entries(entrant: Entrant, budgets: Sequence[int]) -> Iterator[Entry | Skipped]:
    """The codec itself knows: see `Codec.operating_points`."""
    return get_codec(entrant.options.codec).operating_points(entrant, budgets)

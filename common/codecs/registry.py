"""Codecs by name: the built-in ones and those that installed packages add."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from common.codecs.base import Codec
from common.errors import SettingsError

GROUP = "mlcf.codecs"
BUILT_IN = {
    "mlcf": "common.codecs.mlcf:MlcfCodec",
    "pca": "common.codecs.pca:PcaCodec",
    "atlas": "common.codecs.atlas:AtlasCodec",
    "etype2": "common.codecs.etype2:EType2Codec",
}


def _entry_points() -> dict[str, EntryPoint]:
    found = {name: EntryPoint(name, value, GROUP) for name, value in BUILT_IN.items()}
    return found | {point.name: point for point in entry_points(group=GROUP) if point.name not in BUILT_IN}


def codec_names() -> list[str]:
    return list(_entry_points())


@cache
def get_codec(name: str) -> Codec:
    point = _entry_points().get(name)
    if point is None:
        raise SettingsError(
            f"there is no codec {name!r:.70}: choose from {', '.join(codec_names())}, "
            "or install the package that adds it"
        )
    try:
        codec = point.load()()
    except Exception as error:  # an add-on can fail in any way
        raise SettingsError(f"the codec '{name}' ({point.value}) failed to load: {error!r}") from error
    if not isinstance(codec, Codec):
        raise SettingsError(f"the codec '{name}' ({point.value}) must be a subclass of common.Codec")
    return codec

"""Codecs by name: the built-in ones and those that installed packages add."""

from contextlib import suppress
from functools import cache
from importlib.metadata import EntryPoint, entry_points

from common.codecs.base import Codec
from common.codecs.options import CodecOptions
from common.core.errors import SettingsError

GROUP = "mlcf.codecs"
BUILT_IN = {
    "mlcf": "common.codecs.mlcf:MlcfCodec",
    "pca": "common.codecs.pca:PcaCodec",
    "atlas": "common.codecs.atlas:AtlasCodec",
    "etype2": "common.codecs.nr.etype2:EType2Codec",
    "type1": "common.codecs.nr.type1:Type1Codec",
    "dft": "common.codecs.dft:DftCodec",
    "clnet": "common.codecs.neural.clnet:ClNetCodec",
    "nr-csinet": "common.codecs.neural.nr_csinet:NrCsiNetCodec",
    "fista-net": "common.codecs.neural.fista_net:FistaNetCodec",
}
_BOUNDS = {"ideal": "common.codecs.ideal:IdealCodec"}
"""Not offered as codecs. An add-on of the same name comes first."""
BASELINES = ("pca", "dft")
"""The cheap rivals that training scores beside every model, at equal bits."""
COMPARED = ("mlcf", "pca", "dft", "atlas", "atlas-precoder", "etype2", "type1")
"""What `mlcf compare` runs if it is not told otherwise."""


def _entry_points() -> dict[str, EntryPoint]:
    found = {name: EntryPoint(name, value, GROUP) for name, value in BUILT_IN.items()}
    return found | {point.name: point for point in entry_points(group=GROUP) if point.name not in BUILT_IN}


def codec_names() -> list[str]:
    """The built-in codecs, then those of installed add-ons."""
    return list(_entry_points())


def is_add_on(name: str) -> bool:
    """Its code may read any file or module, so nothing that it gave can be known to hold still."""
    return name not in BUILT_IN and name in _entry_points()


@cache
def get_codec(name: str) -> Codec:
    """The codec of that name, imported on first use. `SettingsError` says why there is none."""
    point = EntryPoint(name, BUILT_IN[name], GROUP) if name in BUILT_IN else _entry_points().get(name)
    if point is None and name in _BOUNDS:
        point = EntryPoint(name, _BOUNDS[name], GROUP)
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


@cache
def installed_codecs() -> dict[str, Codec]:
    """All codecs that load. A broken add-on hinders only those who ask for it."""
    codecs = {}
    for name in codec_names():
        with suppress(SettingsError):
            codecs[name] = get_codec(name)
    return codecs


@cache
def option_owners() -> dict[str, dict[str, type[CodecOptions]]]:
    """For each option of any codec, the codecs that declare it and their models of options."""
    owners: dict[str, dict[str, type[CodecOptions]]] = {}
    for name, codec in installed_codecs().items():
        if declared := codec.declared_options():
            for option in declared.model_fields:
                owners.setdefault(option, {})[name] = declared
    return owners

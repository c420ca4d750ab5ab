"""Codecs by name: the built-in ones, those that installed packages add, and those that this process has registered."""

import itertools
import re
from contextlib import suppress
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from weakref import WeakValueDictionary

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
    "type1-a": "common.codecs.nr.type1:Type1ACodec",
    "type1-b": "common.codecs.nr.type1:Type1BCodec",
    "dft": "common.codecs.dft:DftCodec",
    "clnet": "common.codecs.neural.clnet:ClNetCodec",
    "nr-csinet": "common.codecs.neural.nr_csinet:NrCsiNetCodec",
    "fista-net": "common.codecs.neural.fista_net:FistaNetCodec",
}
ONNX = "onnx"
_UNLISTED = {"ideal": "common.codecs.ideal:IdealCodec", ONNX: "common.codecs.external.codec:OnnxCodec"}
"""Not offered for training. An add-on of the same name comes first."""
BASELINES = ("pca", "dft")
"""The cheap rivals that training scores beside every model, at equal bits."""
COMPARED = ("mlcf", "pca", "dft", "atlas", "atlas-precoder", "etype2", "type1")
"""What `mlcf compare` runs if it is not told otherwise."""
_WRAPPED = "wrapped-"
_registered: dict[str, Codec] = {}
_wrapped: WeakValueDictionary[str, Codec] = WeakValueDictionary()


def _entry_points() -> dict[str, EntryPoint]:
    found = {name: EntryPoint(name, value, GROUP) for name, value in BUILT_IN.items()}
    return found | {point.name: point for point in entry_points(group=GROUP) if point.name not in BUILT_IN}


def codec_names() -> list[str]:
    """The built-in codecs, then those of installed add-ons, then the registered ones."""
    return list(_entry_points() | _registered)


def registered_names() -> list[str]:
    """The codecs of `register_codec`."""
    return list(_registered)


def register_codec(name: str, codec: Codec | type[Codec]) -> None:
    """Add a codec to this process and its workers, in place of any earlier one of that name."""
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z0-9][\w.-]{0,63}", name, re.ASCII)):
        raise SettingsError(f"a codec's name is up to 64 letters, digits, dots and dashes; got {name!r:.70}")
    if name in BUILT_IN or name in _UNLISTED or name.startswith(_WRAPPED):
        raise SettingsError(f"'{name}' is the name of a built-in codec: choose another")
    try:
        instance = codec() if isinstance(codec, type) and issubclass(codec, Codec) else codec
    except TypeError as error:
        raise SettingsError(f"the codec '{name}' cannot be made: {error}") from error
    if not isinstance(instance, Codec):
        raise SettingsError(f"the codec '{name}' must be a subclass of common.Codec; for two functions, see wrap")
    enter_codec(name, instance)


def register_wrapped(codec: Codec, fingerprint: str) -> str:
    """The name under which `codec` is known for as long as something else holds it."""
    names = (f"{_WRAPPED}{fingerprint}" + f"-{number}" * (number > 1) for number in itertools.count(1))
    enter_codec(name := next(name for name in names if name not in _wrapped), codec)
    return name


def enter_codec(name: str, codec: Codec) -> None:
    """Know `codec` by a name that has been checked, here or in the process that sent it."""
    (_wrapped if name.startswith(_WRAPPED) else _registered)[name] = codec
    installed_codecs.cache_clear()
    option_owners.cache_clear()


def is_wrapped(name: str) -> bool:
    """Whether it is a pair of callables, whose weights are not in its model's halves."""
    return name in _wrapped


def is_local(name: str | None) -> bool:
    """Whether only this process knows the codec, since no package holds it."""
    return name in _registered or name in _wrapped


def is_add_on(name: str) -> bool:
    """Its code may read any file or module, so nothing that it gave can be known to hold still."""
    return is_local(name) or (name not in BUILT_IN and name in _entry_points())


def get_codec(name: str) -> Codec:
    """The codec of that name, imported on first use. `SettingsError` says why there is none."""
    return _registered.get(name) or _wrapped.get(name) or _imported(name)


@cache
def _imported(name: str) -> Codec:
    point = EntryPoint(name, BUILT_IN[name], GROUP) if name in BUILT_IN else _entry_points().get(name)
    if point is None and name in _UNLISTED:
        point = EntryPoint(name, _UNLISTED[name], GROUP)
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


# Released programs call this when they have installed an add-on.
get_codec.cache_clear = _imported.cache_clear  # type: ignore[attr-defined]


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

"""The bytes of a model's encoder half and decoder half."""

from dataclasses import asdict
from typing import Any

import numpy as np

from common.codecs import Arrays, Spec, get_codec, require_array
from common.core.errors import ModelError
from common.core.packing import array_from_map, array_to_map, pack, require_plain, unpack
from common.core.types import MAX_SUBCARRIERS, MAX_TX
from common.mimo.metrics import SUBBAND_ROWS
from common.mimo.rank_choice import GROUP_SIZES, SNRS_DB, RankLosses

HALF_VERSION = 1
_EXTENDED_VERSION = 2
"""Only a half with memory or with other subbands has this version, which an older release refuses."""
_VERSIONS = HALF_VERSION, _EXTENDED_VERSION, 3
_EXTENSIONS = {"subband_rows": SUBBAND_ROWS, "memory": False}


def pack_half(spec: Spec, arrays: Arrays, role: str, losses: RankLosses | None) -> bytes:
    """`role` is "encoder" or "decoder"."""
    stored = {name: array_to_map(np.asarray(arrays[name])) for name in sorted(arrays)}
    fields = {key: value for key, value in asdict(spec).items() if (key, value) not in _EXTENSIONS.items()}
    version = max(
        _EXTENDED_VERSION if fields.keys() & _EXTENSIONS else HALF_VERSION, get_codec(spec.codec).half_version(spec)
    )
    if losses:  # an older release passes over this key, and chooses its ranks without it
        fields["rank_losses"] = {
            "sizes": array_to_map(losses.sizes.astype("<i4")),
            "table_db": array_to_map(losses.table_db.astype("<f4")),
        }
    return pack({"format": f"mlcf-{role}", "version": version, **fields, "arrays": stored})


def unpack_half(half: bytes, role: str) -> tuple[Spec, Arrays, RankLosses | None]:
    """The inverse of `pack_half`, or `ModelError`."""
    try:
        fields = unpack(half)
        if not isinstance(fields, dict) or fields.get("format") != f"mlcf-{role}":
            raise ValueError("its format is unknown")
        if fields.get("version") not in _VERSIONS:
            raise ValueError(f"it has version {fields.get('version')!r:.20}; upgrade mlcf-link")
        if not isinstance(fields.get("arrays"), dict):
            raise ValueError("it has no arrays")
        # Copies are aligned in memory, which the bytes inside a msgpack document need not be.
        arrays = {name: array_from_map(entry).copy() for name, entry in fields["arrays"].items()}
        return _spec(fields), arrays, _rank_losses(fields["rank_losses"]) if "rank_losses" in fields else None
    except ValueError as error:
        raise ModelError(f"the {role} half cannot be read: {error}") from error


def _rank_losses(stored: Any) -> RankLosses:
    arrays = {name: array_from_map(entry) for name, entry in stored.items()} if isinstance(stored, dict) else {}
    sizes = require_array(arrays, "sizes", (None,), "i")
    table = require_array(arrays, "table_db", (len(sizes), len(GROUP_SIZES), len(SNRS_DB), None))
    if sizes.min() < 1 or np.abs(table).max() > 200:
        raise ValueError("its losses by rank are out of range")
    return RankLosses(sizes, table)


def _spec(fields: Any) -> Spec:
    match _EXTENSIONS | fields:
        case {
            "codec": str(codec),
            "subcarriers": int(subcarriers),
            "tx": int() | None as tx,
            "target": "channel" | "precoder" as target,
            "settings": dict(settings),
            "subband_rows": int(rows),
            "memory": bool(memory),
        } if 0 < subcarriers <= MAX_SUBCARRIERS and 0 < rows <= MAX_SUBCARRIERS and (tx is None or 0 < tx <= MAX_TX):
            require_plain(settings)
            return Spec(codec, subcarriers, tx, target, settings, rows, memory)
    raise ValueError("its codec, shape, target or settings are missing or out of range")

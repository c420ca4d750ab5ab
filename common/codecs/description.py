"""What a codec says of itself, as plain JSON for the API and the dashboard."""

import bisect

from common.codecs.base import Codec
from common.codecs.options import DEFAULT_RATE, MAX_BITS, MAX_BUDGET, CodecOptions, FeedbackRate
from common.codecs.points import takes_rate
from common.codecs.registry import ONNX, get_codec, installed_codecs
from common.core.types import Json
from common.mimo.layers import MAX_RANK


def describe_codecs() -> list[Json]:
    """Every installed codec: its options as JSON Schema properties, what it can convey, and its bit settings."""
    return [{"name": name, **_describe(codec)} for name, codec in installed_codecs().items()]


def describe_imported() -> list[Json]:
    """The same for the codecs whose models are imported, and cannot be trained."""
    return [] if ONNX in installed_codecs() else [{"name": ONNX, **_describe(get_codec(ONNX))}]


def _describe(codec: Codec) -> Json:
    settings = [
        *(FeedbackRate(bits=bits) for bits in range(1, MAX_BITS + 1)),
        *[FeedbackRate(bits="float")] * codec.sends_floats,
    ]
    return {
        "summary": codec.summary,
        "options": (codec.declared_options() or CodecOptions).model_json_schema()["properties"],
        "searched": list(codec.searched),
        "targets": list(codec.targets),
        "max_rank": {target: MAX_RANK if target == "channel" else codec.max_rank for target in codec.targets},
        "has_memory": codec.has_memory,
        "learns": codec.learns,
        "bits": [rate.bits for rate in settings if takes_rate(codec, rate)],
        "budget": _budget_range(codec),
        "default_rate": _default_rate(codec),
    }


def _default_rate(codec: Codec) -> Json:
    try:
        return codec.resolve_rate(DEFAULT_RATE).as_dict()
    except ValueError:
        return {}


def _budget_range(codec: Codec) -> Json | None:
    """Found by asking, so that it cannot disagree with `resolve_rate`."""

    def takes(budget: int) -> bool:
        return takes_rate(codec, FeedbackRate(budget=budget))

    probes = [_default_rate(codec).get("budget"), *(2**power for power in range(MAX_BUDGET.bit_length()))]
    inside = next((budget for budget in probes if budget and takes(budget)), None)
    if inside is None:
        return None
    above = bisect.bisect_left(range(inside, MAX_BUDGET + 1), True, key=lambda budget: not takes(budget))
    return {"min": 1 + bisect.bisect_left(range(1, inside), True, key=takes), "max": inside + above - 1}

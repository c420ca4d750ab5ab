"""Choosing between JSON and msgpack by the `Accept` header (RFC 9110, 12.5.1)."""

from functools import lru_cache


@lru_cache(maxsize=64)
def prefers_msgpack(accept: str, *, by_default: bool = False) -> bool:
    """The higher quality wins, and at equal quality the format that is named. If both are named, msgpack wins."""
    qualities = dict(map(_media_range, accept.lower().split(",")))

    def standing(format_name: str) -> tuple[float, bool]:
        named = [quality for kind, quality in qualities.items() if kind.endswith(format_name) and "+" not in kind]
        if named:
            return max(named) or -1, True  # a format that is ruled out comes after one that is not mentioned
        return qualities.get("application/*", qualities.get("*/*", 0)), False

    msgpack, json = standing("msgpack"), standing("json")
    if msgpack != json:
        return msgpack > json
    return by_default or (msgpack[1] and msgpack[0] > 0)


def _media_range(text: str) -> tuple[str, float]:
    kind, *parameters = (part.strip() for part in text.split(";"))
    try:
        return kind, next((float(parameter[2:]) for parameter in parameters if parameter.startswith("q=")), 1)
    except ValueError:
        return kind, 1

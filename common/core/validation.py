"""Pydantic's errors as one sentence that names each wrong value and its place."""

from collections.abc import Iterable, Mapping
from typing import Any

from common.core.errors import message_of
from common.core.messages import Message

_MOST_SHOWN = 5


def describe_errors(
    errors: Iterable[Mapping[str, Any]], *, as_flags: bool = False, flags: Mapping[str, str] | None = None
) -> str:
    """The first few of pydantic's `errors`. With `as_flags`, each place is spelt as its flag.

    `flags` are those that a command has, by their keys. A place within a table takes that of its innermost key.
    """
    by_place: dict[str, list[str]] = {}
    given: dict[str, str] = {}
    errors = list(errors)
    for error in errors:
        if error["type"] == "too_short" and any(each["loc"][:-1] == error["loc"] for each in errors):
            continue  # pydantic counts only the items that are right
        place = _place(error["loc"])
        if as_flags and place:
            own = [flags[key] for key in error["loc"] if key in flags] if flags else []
            place = own[-1] if own else "--" + place.replace("_", "-")
        raised = message_of(error.get("ctx", {}).get("error"))
        message = Message(error["msg"].removeprefix("Value error, "), raised).marked
        if error["type"] == "extra_forbidden":
            message = "there is no such key"
        elif isinstance(error.get("input"), str | int | float):
            given[place] = f" (got {error['input']!r:.60})"
        by_place.setdefault(place, []).append(message if message[:2].isupper() else message[0].lower() + message[1:])
    lines = [
        f"{place + ': ' if place else ''}{', or '.join(messages)}{given.get(place, '')}"
        for place, messages in by_place.items()
    ]
    return Message("; ".join(lines[:_MOST_SHOWN]))


def _place(location: Iterable[str | int]) -> str:
    place = ""
    for part in location:
        if isinstance(part, int):
            place += f"[{part}]"
        elif not _is_union_branch(part):
            place += f".{part:.64}"
    return place.removeprefix(".")


def _is_union_branch(part: str) -> bool:
    return "[" in part or part.startswith("constrained-") or part in ("int", "float", "str", "bool")

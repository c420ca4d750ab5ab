"""The training flags, derived from what the installed codecs say of themselves."""

import argparse
from contextlib import suppress
from typing import Any

from common.codecs import TrainOptions
from common.codecs.options import DEFAULT_CODEC
from common.codecs.registry import installed_codecs, option_owners
from common.core.types import Json
from emulator.cli._values import typed_value


def add_codec_flags(group: argparse._ArgumentGroup, *, comparing: bool) -> dict[str, str]:
    """Add a flag for each option, and give the attribute of the parsed arguments that holds each.

    An option whose flag the command has already is left to --option.
    """
    codecs = installed_codecs()
    forms: dict[str, Json] = TrainOptions.model_json_schema()["properties"]
    listing = "; ".join(f"{name}: {codec.summary}" if codec.summary else name for name, codec in codecs.items())
    forms["codec"] |= {"description": f"{listing}. The default is {DEFAULT_CODEC}", "default": None}
    left_out = {"seed", "extra", "facts"}
    if comparing:
        chosen = [key for key, owners in option_owners().items() if all(key in codecs[n].searched for n in owners)]
        left_out |= {"codec", "target", *chosen}
    attributes = {}
    for key, form in forms.items():
        if key not in left_out:
            with suppress(argparse.ArgumentError):
                attributes[key] = _add_flag(group, key, form).dest
    return attributes


def _add_flag(group: argparse._ArgumentGroup, key: str, form: Json) -> argparse.Action:
    kinds = _alternatives(form)
    types = {kind.get("type") for kind in kinds} - {"null"}
    default = "" if form.get("default") in (None, False) else f" (default {form['default']})"
    settings: dict[str, Any] = {"help": (form.get("description", "") + default).replace("%", "%%")}
    if types == {"boolean"}:
        settings["action"] = argparse.BooleanOptionalAction if form.get("default") else "store_true"
    else:
        choices = [str(choice) for kind in kinds for choice in kind.get("enum", [])]
        settings |= {"type": str if "string" in types else typed_value, "metavar": "|".join(choices) or key.upper()}
    # An add-on may name an option as the command names a positional argument.
    is_taken = key in ("run", "codec_flags") or any(action.dest == key for action in group._actions)
    return group.add_argument(
        "--" + key.replace("_", "-"), dest=f"option_{key}" if is_taken else key, default=None, **settings
    )


def _alternatives(form: Json) -> list[Json]:
    return [kind for each in form["anyOf"] for kind in _alternatives(each)] if "anyOf" in form else [form]

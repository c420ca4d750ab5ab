"""Messages of the shared code name the command's flags. Callers of the API need the keys of the same meaning."""

import re

_VALUE = r"(?:auto|each|interleaved)\b|[A-Z]+(?:,[A-Z]+)*\b|-?\d[\w/:x-]*(?:[.,]-?\d[\w:]*)*|\w+(?:,\w+)+"
_PARTS = re.compile(
    rf"""(?<!\w)'[^']*' | "[^"]*" | `[^`]*`           # quoted: a user's own text, or a whole command
    | \bmlcf\ \w+(?:\ --[\w-]+)+                      # advice to run the command
    | (?<![\w-])--(?P<flag>[a-z]+(?:-[a-z]+)*)(?:[\ =](?P<value>{_VALUE}))?""",
    re.VERBOSE,
)


def without_flags(message: str) -> str:
    """`--subband-rows 1` becomes `subband_rows=1`, and a flag without an evident value becomes its key."""

    def reword(part: re.Match[str]) -> str:
        if not part["flag"]:
            return part[0]
        key = part["flag"].replace("-", "_")
        return f"`{key}={part['value']}`" if part["value"] else f"`{key}`"

    return _PARTS.sub(reword, message)

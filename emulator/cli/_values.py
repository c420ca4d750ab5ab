"""Values that the command line gives as text."""


def typed_value(text: str) -> bool | int | float | str:
    """A value from the command line as the boolean or number that it spells, or else as text."""
    if text in ("true", "false"):
        return text == "true"
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text

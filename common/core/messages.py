"""Sentences for users. They hold the settings that they name as data, and each front end spells those its own way."""

from collections.abc import Callable
from typing import NamedTuple, Self

# Unicode keeps these for a program's own use, so they are in nobody's text.
_START, _END = "\ufdd0", "\ufdd1"


class Setting(NamedTuple):
    """An option by its Python name, and perhaps a value for it."""

    name: str
    value: str = ""


Spelling = Callable[[Setting], str]


def as_flag(named: Setting) -> str:
    """For the command: `--subband-rows 1`."""
    separator = "=" if named.value.startswith("-") else " "
    return f"--{named.name.replace('_', '-')}{separator}{named.value}".rstrip()


def as_key(named: Setting) -> str:
    """For REST: `subband_rows=1`."""
    return f"`{named.name}={named.value}`" if named.value else f"`{named.name}`"


def as_keyword(named: Setting) -> str:
    """For Python and for scenario files, where text has quotes: `ports="8x2"`."""
    is_text = named.value and not named.value.replace(".", "", 1).isdecimal()
    return as_key(Setting(named.name, f'"{named.value}"') if is_text else named)


def setting(name: str, value: object = "") -> str:
    """What stands for a setting in the text that a `Message` or an `MlcfError` is made from."""
    return f"{_START}{name}={value}{_END}"


class Message(str):
    """A sentence from `text`, in which `setting` marks the settings. As a string it spells them as flags.

    `quoted` are earlier messages that were formatted into `text`, whose settings are to be kept.
    """

    marked: str

    def __new__(cls, text: str, *quoted: object) -> Self:
        marked = text.marked if isinstance(text, Message) else str(text)
        for inner in quoted:
            marked = marked.replace(inner, inner.marked) if isinstance(inner, Message) else marked
        message = super().__new__(cls, _spell(marked, as_flag))
        message.marked = marked
        return message

    @property
    def settings(self) -> list[Setting]:
        return [_parse(piece)[0] for piece in self.marked.split(_START)[1:]]


def spelled(text: str, spelling: Spelling) -> str:
    """`text` with its settings in this `spelling`. A plain string has none, and stays as it is."""
    return _spell(text.marked, spelling) if isinstance(text, Message) else text


def _spell(marked: str, spelling: Spelling) -> str:
    start, *pieces = marked.split(_START)
    return start + "".join(spelling(named) + rest for named, rest in map(_parse, pieces))


def _parse(piece: str) -> tuple[Setting, str]:
    named, _, rest = piece.partition(_END)
    return Setting(*named.split("=", 1)), rest

"""What every public function does around its work."""

import functools
import warnings
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, ParamSpec, TypeVar

import numpy as np
from pydantic import ValidationError

from common.core import notices
from common.core.errors import MlcfError, SettingsError
from common.core.messages import as_keyword, spelled
from common.core.types import Json, Progress, no_progress
from common.core.validation import describe_errors
from emulator.output import console
from emulator.sweep.task import one_thread

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


class MlcfWarning(UserWarning):
    """What the command would print as a warning, such as that a figure flatters."""


def public(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Take NumPy's numbers as keywords, compute on one thread as the command does, and speak of keywords, not flags."""

    @functools.wraps(function)
    def called(*arguments: Any, **keywords: Any) -> Value:
        cautions: list[str] = []
        try:
            with notices.diverted(cautions.append), one_thread():
                return function(*arguments, **{key: _plain(value) for key, value in keywords.items()})
        except ValidationError as error:
            raise _with_keywords(SettingsError(describe_errors(error.errors()))) from None
        except MlcfError as error:
            _with_keywords(error)
            raise
        finally:
            for sentence in dict.fromkeys(cautions):
                warnings.warn(spelled(sentence, as_keyword), MlcfWarning, stacklevel=2)

    return called


def _with_keywords(error: MlcfError) -> MlcfError:
    error.args = (spelled(error.message, as_keyword),)
    return error


def shown(progress: bool) -> AbstractContextManager[Progress]:
    return console.progress_bar(always=True) if progress else nullcontext(no_progress)


def given(**keywords: Any) -> Json:
    """Without those that were left at None."""
    return {key: value for key, value in keywords.items() if value is not None}


def passed_on(arguments: Json, *own: str) -> Json:
    """Of a function's `locals()` at its start: the keywords that were given but for its `own`, and its `**more`."""
    named = {key: value for key, value in arguments.items() if key not in (*own, "more")}
    return {**given(**named), **arguments["more"]}


def taken(keywords: Json, names: Iterable[str]) -> Json:
    """Move those of `names` out of `keywords`."""
    return {name: keywords.pop(name) for name in names if name in keywords}


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.dtype.kind != "c" and value.ndim < 2):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(each) for each in value]
    return {key: _plain(each) for key, each in value.items()} if isinstance(value, dict) else value

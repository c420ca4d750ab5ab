"""What only its owner can know of a pair."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, field_validator

from common.core.errors import SettingsError
from common.core.messages import setting
from common.core.types import Integers

MAX_LATENT = 2**16
MAX_LEVELS = 2**24
"""Single precision holds every index below it."""
Per = Literal["layer", "rank"]
Count = Annotated[int, Field(ge=1, le=MAX_LEVELS, strict=True)]
Length = Annotated[int, Field(ge=1, le=MAX_LATENT, strict=True)]


class PairOptions(BaseModel):
    """See `mlcf_link.wrap`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    levels: tuple[Count, ...] | None = Field(None, min_length=1)
    sizes: tuple[Length, ...] = ()
    fill: float = 0
    recurrent: bool = False
    per: Per | None = None
    encoder_output: int | str | None = None
    decoder_output: int | str | None = None

    @field_validator("levels", "sizes", mode="before")
    @classmethod
    def _flat(cls, numbers: Any) -> Any:
        """From one number, a list, an array or a tensor."""
        if numbers is None:
            return None
        flat = np.ravel(numbers.tolist() if hasattr(numbers, "tolist") else numbers).tolist()
        return [int(each) if isinstance(each, float) and each.is_integer() else each for each in flat]

    def checked(self, pairs: int) -> Self:
        """Raise `SettingsError` for options that contradict each other, or the number of `pairs`."""
        if pairs > 1 and not self.per:
            raise SettingsError(
                f"say with {setting('per', 'layer')} or {setting('per', 'rank')} what each of the {pairs} pairs codes"
            )
        if self.fill and not self.sizes:
            raise SettingsError(f"{setting('fill')} stands for the values that {setting('sizes')} cut off: give both")
        if self.levels and not float(self.fill).is_integer():
            raise SettingsError(f"with {setting('levels')} the decoder gets integers, so {setting('fill')} must be one")
        return self

    def levels_of(self, shape: tuple[int, ...]) -> Integers:
        """[value]: those of a latent of `shape`. They were given for all values, for each, or for its last axis."""
        levels, count = np.array(self.levels), int(np.prod(shape))
        if len(levels) not in (1, count, *shape[-1:]):
            raise SettingsError(
                f"{setting('levels')} has {len(levels)} numbers, but the latent has {count} values: give one number, "
                "one for each value, or one for each place of the latent's last axis"
            )
        if levels.max() < 2:
            raise SettingsError(f"with {setting('levels', 1)} a latent says nothing: give the number of its words")
        return np.resize(levels, count)

"""A scheme's name: a codec's, with suffixes as in `atlas-memory-predict`."""

from collections.abc import Iterable
from typing import NamedTuple

from common.codecs import TrainOptions, codec_names, get_codec
from common.codecs.options import Objective, Target
from common.codecs.registry import installed_codecs
from common.codecs.shared.columns import ColumnCodec
from common.core.errors import SettingsError
from common.core.types import Json

IDEAL = "ideal"
SUFFIXES: dict[str, Json] = {
    "-predict": {},
    "-throughput": {},
    "-analog": {},
    "-memory": {"memory": True},
    "-precoder": {"target": "precoder"},
    "-channel": {"target": "channel"},
}
"""Each with the training options that it stands for."""
_TARGETS = {"precoder": "directions only", "channel": "the whole channel"}


class SchemeName(NamedTuple):
    codec: str
    suffixes: tuple[str, ...]

    @classmethod
    def parse(cls, name: str) -> "SchemeName":
        """`SettingsError` says that there is no such codec."""
        known, codec = [*codec_names(), IDEAL], name
        suffixes: list[str] = []
        while codec not in known and (suffix := next(filter(codec.endswith, SUFFIXES), None)):
            codec, suffixes = codec.removesuffix(suffix), [suffix, *suffixes]
        if codec not in known:
            raise SettingsError(
                f"there is no codec {name!r:.70}: choose from {', '.join(known)}, perhaps with "
                f"{', '.join(SUFFIXES)}, or install the package that adds it"
            )
        if {"-channel", "-precoder"} <= set(suffixes):
            raise SettingsError(f"{name} names two targets: keep -channel or -precoder")
        if "-channel" in suffixes and (codec == IDEAL or "channel" not in get_codec(codec).targets):
            raise SettingsError(f"{codec} codes directions only, and never the whole channel: name it without -channel")
        if "-analog" in suffixes and (codec == IDEAL or not isinstance(get_codec(codec), ColumnCodec)):
            raise SettingsError(f"{codec} has no analog reports: mlcf-analog and pca-analog have")
        return cls(codec, tuple(suffixes))

    @property
    def is_analog(self) -> bool:
        return "-analog" in self.suffixes

    @property
    def predicts(self) -> bool:
        return "-predict" in self.suffixes

    @property
    def objective(self) -> Objective | None:
        return "throughput" if "-throughput" in self.suffixes else None

    @property
    def changes(self) -> Json:
        """The training options that the name sets."""
        return {"codec": self.codec} | {key: value for each in self.suffixes for key, value in SUFFIXES[each].items()}

    @property
    def is_ambiguous(self) -> bool:
        """Whether the codec can code all layers in two ways, and the name does not say which."""
        codec = installed_codecs().get(self.codec)
        return bool(codec and codec.max_rank > 1 and "precoder" in codec.targets and "target" not in self.changes)

    def options(self, training: TrainOptions, usual_target: Target) -> TrainOptions:
        """`training` for this name. `usual_target` is what the command takes an ambiguous name for."""
        return training.changed(**{"target": usual_target if self.is_ambiguous else "channel"} | self.changes)


def meanings(names: Iterable[SchemeName], usual_target: Target) -> list[str]:
    """A sentence for each name that means one thing in `compare` and another in `network`."""
    other = "channel" if usual_target == "precoder" else "precoder"
    codecs = [name.codec for name in names if name.is_ambiguous and installed_codecs()[name.codec].learns]
    return [
        f"Here {codec} codes {_TARGETS[usual_target]}. For {_TARGETS[other]}, name it {codec}-{other}."
        for codec in dict.fromkeys(codecs)
    ]

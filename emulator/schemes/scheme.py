"""A feedback scheme: a codec, and the other stages of the link where they are not ours."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

from common.codecs import FeedbackRate, TrainOptions
from common.codecs.options import Objective, Target
from common.codecs.registry import installed_codecs
from common.core.errors import SettingsError
from common.feedback.model import Model
from common.feedback.parts import EstimatorFunction, Parts, PrecoderFunction, PredictorFunction, SchedulerFunction
from common.files import load_model
from common.prediction import METHODS, Method
from emulator.schemes.names import IDEAL, SchemeName


@dataclass(frozen=True)
class Scheme:
    """A codec, with your own functions for other stages of the link. A stage that is left out is ours.

    Args:
        codec: A name such as "etype2" or "atlas-memory", a model, or the `Path` of a model file.
        predictor: `predictor(history, horizon)` gives the channel [rx, subcarrier, tx] `horizon` periods after the
            last of `history` [time, rx, subcarrier, tx], which holds one UE's last 32 estimates, oldest first and a
            period apart. Giving one turns prediction on. "adaptive" and "ar" name ours.
        precoder: `precoder(rows)` gives the beams [subband, tx, layer] for `rows` [layer, subband, tx], which have
            their gain against a noise of 1. Each beam is then given the same power.
        scheduler: `scheduler(ues)` gives how many layers each of a cell's waiting `ues` gets. Each has its `rows`,
            its `average_rate`, and the slots that it has `waited`. Repeats are served first.
        estimator: `estimator(pilots, rows)` gives the channel [rx, subcarrier, tx] from the noisy `pilots`
            [rx, len(rows), tx] on the subcarriers `rows`.
        objective: "sgcs" or "throughput", in place of the study's.
    """

    codec: "str | os.PathLike[str] | Model"
    _: KW_ONLY
    predictor: PredictorFunction | Method | None = None
    precoder: PrecoderFunction | None = None
    scheduler: SchedulerFunction | None = None
    estimator: EstimatorFunction | None = None
    objective: Objective | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.codec, str | os.PathLike | Model):
            raise SettingsError(f"a scheme's codec is a name, a model or its file; got a {type(self.codec).__name__}")
        FeedbackRate(objective=self.objective or "sgcs")
        for role, part in vars(replace(self.parts, objective=None)).items():
            is_ours = role == "predictor" and isinstance(part, str) and part in METHODS
            if not (part is None or callable(part) or is_ours):
                raise SettingsError(f"a scheme's {role} must be a function; got {part!r:.60}")

    @property
    def parts(self) -> Parts:
        return Parts(self.predictor, self.precoder, self.scheduler, self.estimator, self.objective)


class Entrant(NamedTuple):
    """A scheme in a study, under its `label`. Those of one label make one curve."""

    label: str
    codec: SchemeName | Model
    parts: Parts

    @classmethod
    def of(cls, label: str, scheme: Any) -> "Entrant":
        """From a `Scheme`, or from just its codec. A name with `-predict` asks for our predictor."""
        scheme = scheme if isinstance(scheme, Scheme) else Scheme(scheme)
        codec, parts = scheme.codec, scheme.parts
        if isinstance(codec, os.PathLike) or (isinstance(codec, str) and codec.endswith(".model")):
            return cls(label, load_model(codec), parts)
        if isinstance(codec, Model):
            return cls(label, codec, parts)
        name = SchemeName.parse(codec)
        predictor = parts.predictor or ("adaptive" if name.predicts else None)
        return cls(label, name, replace(parts, predictor=predictor, objective=parts.objective or name.objective))

    def source(self, training: TrainOptions, usual_target: Target) -> TrainOptions | Model:
        """What it is to be trained with, or its model: see `SchemeName.options`."""
        return self.codec if isinstance(self.codec, Model) else self.codec.options(training, usual_target)


def entrants(names: Iterable[str], *labelled: Mapping[str, Any]) -> list[Entrant]:
    """The codecs of these `names`, and then the schemes or models of each mapping, whose values may be lists."""
    found = [Entrant.of(name, name) for name in dict.fromkeys(names)]
    for mapping in labelled:
        if twice := {entrant.label for entrant in found}.intersection(map(str, mapping)):
            raise SettingsError(f"a model and a codec, or two schemes, are both called {min(twice)!r}: rename one")
        for label, given in mapping.items():
            curve = given if isinstance(given, list | tuple) and given else [given]
            found += [Entrant.of(str(label), each) for each in curve]
    return found


def idle_options(given: TrainOptions, trainings: Iterable[TrainOptions]) -> list[str]:
    """The names of the options in `given` that none of a study's `trainings` reads."""
    ignored = [set(options.ignored()) for options in trainings if options.codec in (*installed_codecs(), IDEAL)]
    if ignored:
        return sorted(set.intersection(*ignored) & {*given.given_options, *["memory"] * given.memory})
    return sorted(given.model_dump(include={"memory"}, exclude_defaults=True) | given.given_options)

"""Score a model on a CSI file, from decoded report bytes."""

import argparse
from pathlib import Path

from emulator.cli import _conditions, _data, _options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL")
    parser.add_argument("data", type=Path, metavar="DATA", help="CSI that the model was not trained on")
    _options.add_rate_arguments(parser)
    _options.add_json_argument(parser)
    _conditions.add_condition_arguments(parser, scoring=True, with_elements=True)
    _data.add_read_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from common import FeedbackRate, evaluate, load_model
    from common.cautions.figures import TRAINED_ON_THIS
    from common.training.learning import scoring_cautions
    from emulator.output import console, summaries

    model = load_model(args.model)
    model.resolve_rate(rate := _options.rate(args))  # refused before the data is read
    conditions = _conditions.conditions(args)
    with _data.open_data(args) as data:
        cautions = scoring_cautions(model.training, data)
        if cautions["scored_on_training_data"]:
            console.warn(TRAINED_ON_THIS)
        with console.progress_bar() as progress:
            scores = evaluate(model, data, rate, progress=progress, conditions=conditions)
        cautions["cautions"] += scores.get("cautions", [])
        scores |= {"zero_snapshots": data.summary()["zero_snapshots"], **cautions}
    if args.json:
        console.print_json({"model": model.id, "codec": model.spec.codec, **scores})
    else:
        timing = f", delay {conditions.steps}, predicted {conditions.predict} ahead" * bool(conditions.steps)
        rate = FeedbackRate.from_dict(scores)
        title = f"{model.spec.codec} model {model.id} at {rate}, {scores['snapshots']} snapshots{timing}"
        summaries.print_scores(scores, title)

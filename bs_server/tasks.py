"""What runs in a child process: reading an upload, and training. A crash there cannot take the BS with it.

The child reads one JSON line, and writes lines of `step`, then one of `result` or `error`.
"""

import json
import os
import resource
import sys
import threading
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np

from common import ChannelConfig, FeedbackRate, MlcfError, Model, ReadOptions, TrainOptions, draw_drops, open_csi, train
from common.core.messages import as_key, spelled
from common.core.types import Json, Progress, Step
from common.files import load_model, save_model
from common.training import learning
from common.training.holdout import snapshots_to_draw

_READING_MEMORY = 2**32
"""Reading goes in chunks, so only a damaged file can ask for this much."""


def inspect(task: Json, progress: Progress) -> Json:
    with suppress(ValueError):  # a lower limit is already in force
        resource.setrlimit(resource.RLIMIT_DATA, (_READING_MEMORY, _READING_MEMORY))
    with open_csi(task["path"], ReadOptions(**task["read"]), name=task["name"]) as data:
        summary = data.summary()
    return summary | _with_keys(summary, "warnings", "cautions")


def train_on_file(task: Json, progress: Progress) -> Json:
    with open_csi(task["path"], ReadOptions(**task["read"]), name="the dataset", progress=progress) as data:
        return _save(train(data, TrainOptions(**task["options"]), progress=progress), task)


def train_on_cdl(task: Json, progress: Progress) -> Json:
    config, options = ChannelConfig(**task["cdl"]), TrainOptions(**task["options"])
    options = options.suggesting(**config.facts)
    progress(Step("drawing channels", 0, 1))
    count = task["snapshots"] or snapshots_to_draw(options, config.shape)
    drops = draw_drops(config, count, np.random.default_rng([options.seed, 3]))
    return _save(train(drops, options, progress=progress), task)


def retrain(task: Json, progress: Progress) -> Json:
    candidate, errors = learning.retrain(
        load_model(task["active"]), np.load(task["path"]), FeedbackRate(**task["rate"]), progress
    )
    return errors | _save(candidate, task)


def _save(model: Model, task: Json) -> Json:
    save_model(model, task["out"])
    return _with_keys(model.training, "notes", "cautions")


def _with_keys(document: Json, *lists: str) -> Json:
    """Those `lists` of sentences, as callers of the API need them."""
    return {name: [spelled(sentence, as_key) for sentence in document[name]] for name in lists}


def _exit_with_parent() -> None:
    while os.read(0, 1):
        pass
    os._exit(1)


def main() -> None:
    task = json.loads(sys.stdin.readline())
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    os.nice(10)  # reports come first
    channel = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever an add-on codec prints must not end up among the messages

    def send(kind: str, content: object) -> None:
        print(json.dumps({kind: content}), file=channel, flush=True)

    run = {function.__name__: function for function in (inspect, train_on_file, train_on_cdl, retrain)}[task["task"]]
    try:
        send("result", run(task, lambda step: send("step", asdict(step))))
    except MlcfError as error:
        send("error", spelled(error.message, as_key))
    except MemoryError:
        send("error", "out of memory: use fewer snapshots, samples or landmarks")
    except OSError as error:
        send("error", f"{Path(error.filename or 'a file').name} could not be written: {error.strerror}")


if __name__ == "__main__":
    main()

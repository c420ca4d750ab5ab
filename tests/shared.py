"""Trained models, made once for all the workers of a test run."""

import fcntl
import hashlib
import os
import pickle
from functools import cache, wraps
from pathlib import Path

FOLDER_VARIABLE = "TESTS_SHARED_FOLDER"


def shared(make):
    """`functools.cache` across workers. The first to ask calls `make`, and the others wait for its result."""

    @cache
    @wraps(make)
    def made(*arguments, **keywords):
        if FOLDER_VARIABLE not in os.environ:  # a benchmark
            return make(*arguments, **keywords)
        call = repr((make.__module__, make.__name__, arguments, keywords))
        with Path(os.environ[FOLDER_VARIABLE], hashlib.sha256(call.encode()).hexdigest()).open("a+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            if not file.seek(0, os.SEEK_END):
                file.write(pickle.dumps(make(*arguments, **keywords)))
            file.seek(0)
            return pickle.load(file)

    return made

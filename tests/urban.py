"""Models of the urban preset, which tests of several packages share."""

from functools import cache

import mlcf_link as ml
from tests.shared import shared


@cache
def unseen_drops(count=200):
    return ml.generate(count, preset="urban", seed=2)


@shared
def urban_model(codec, **options):
    """Atlas learns from 1,500 drops, where the documented figures have about 9,000."""
    drops = ml.generate(1500 if codec == "atlas" else 300, preset="urban", seed=1)
    return ml.train(drops, codec=codec, facts={"ports": "8x2"}, **options)

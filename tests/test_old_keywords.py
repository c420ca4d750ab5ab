"""A renamed parameter answers to its released name too."""

import inspect
import pickle
from types import ModuleType

import pytest

import _mlcf_compat
from common.feedback.model import ModelEncoder

SOURCE = """
def send(size, downlink, slot, *, short=False, **more):
    return size, downlink, slot, short, more

class Sender:
    @classmethod
    def of(cls, downlink=0):
        return cls, downlink
"""


@pytest.fixture
def module(monkeypatch):
    module = ModuleType("renamed")
    exec(SOURCE, vars(module))
    pairs = {"send": "outlook=downlink hurried=short", "Sender.of": "outlook=downlink"}
    monkeypatch.setitem(_mlcf_compat.KEYWORDS, "renamed", pairs)
    _mlcf_compat.add_old_names(module)
    return module


@pytest.mark.parametrize(
    ("arguments", "keywords"),
    [
        ((1, 2, 3), {"hurried": True}),
        ((1,), {"outlook": 2, "slot": 3, "hurried": True}),
        ((1,), {"downlink": 2, "slot": 3, "short": True}),
    ],
)
def test_either_name_reaches_the_parameter_and_binds(module, arguments, keywords):
    assert module.send(*arguments, **keywords, other=4) == (1, 2, 3, True, {"other": 4})
    assert "more" not in inspect.signature(module.send).bind(*arguments, **keywords).arguments


def test_a_class_method_stays_one(module):
    assert module.Sender.of(outlook=2) == (module.Sender, 2)


def test_both_names_at_once_are_refused(module):
    with pytest.raises(TypeError, match="both 'downlink' and its old name 'outlook'"):
        module.send(1, outlook=2, downlink=2, slot=3)


def test_a_method_with_an_old_keyword_can_be_sent_to_a_worker():
    assert pickle.loads(pickle.dumps(ModelEncoder.step)) is ModelEncoder.step

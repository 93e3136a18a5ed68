"""Checks on every setting of every part."""

import inspect
import math
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import docstring_parser
import pytest

from tests.runner.settings.test_configs import config
from torchseg import TorchsegError
from torchseg._support.settings import Settings
from torchseg.runner.settings.recipe import own_parts
from torchseg.runner.settings.saved import saved_recipe
from torchseg.runner.storage.cache import fingerprint


def arguments(kind):
    parameters = inspect.signature(kind).parameters.values()
    return {own.name: own.default for own in parameters if own.kind is not own.VAR_KEYWORD}


def records_in(values):
    for value in values:
        if isinstance(value, Settings):
            yield from [value, *records_in(vars(value).values())]


# A config names the subclasses of the four that are left out, and the two records are data.
PARTS = [kind for kind in own_parts().values() if not is_dataclass(kind)]
PARTS = [kind for kind in PARTS if kind.__name__ not in ("Features", "Candidates", "Embedder", "Lexicon")]
RECORDS = {type(own): own for kind in PARTS for own in records_in(arguments(kind).values())}


@pytest.mark.parametrize("kind", [*PARTS, *RECORDS], ids=lambda kind: kind.__name__)
def test_every_setting_is_documented(kind):
    texts = (own.__doc__ or "" for own in kind.__mro__ if own.__module__.startswith("torchseg"))
    documented = {own.arg_name for text in texts for own in docstring_parser.parse(text).params}
    assert set(arguments(kind)) <= documented


@pytest.mark.parametrize("record", RECORDS.values(), ids=lambda record: type(record).__name__)
def test_every_number_in_a_record_is_checked(record):
    for field in fields(record):
        if type(getattr(record, field.name)) in (int, float):
            with pytest.raises(TorchsegError, match=field.name):
                replace(record, **{field.name: math.nan})


def test_a_saved_run_is_rebuilt_with_its_records():
    flags = ["--set=frequent_words.lexicon_moves.distinctness.weights.bias=2", "--detector.turns.reach=0.1"]
    given = config("--config=auto", *flags, "--confidence.frequent.min_size=3", "--naming.slices.dim=5")
    rebuilt = saved_recipe(given.resolved, Path("config.yaml"), trust=False)
    assert rebuilt.refinement[1].lexicon_moves == given.recipe.refinement[1].lexicon_moves
    assert rebuilt.refinement[1].lexicon_moves.distinctness.weights.bias == 2
    assert (rebuilt.confidence.frequent.min_size, rebuilt.naming.slices.settings.dim) == (3, 5)
    assert rebuilt.detector.turns.reach == 0.1


def test_the_cache_tells_records_apart():
    stages = [config("--config=auto", f"--set=predictability.cues.scale={n}").recipe.preparation[3] for n in (1, 1, 2)]
    first, same, other = map(fingerprint, stages)
    assert first == same != other

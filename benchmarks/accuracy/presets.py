"""The runs of `auto` that tables share, and the table of the other presets."""

import json
import os
from pathlib import Path

from benchmarks.accuracy.bench import Bench, Run
from benchmarks.accuracy.columns import cells, titles
from torchseg._support.table import markdown_table
from torchseg.runner.settings.presets import PRESETS, read_yaml

WHISPER, WHISPER_SMALL, NO_MODEL = "Whisper base", "Whisper small", "none"
SEEDS = 0, 1  # over which the main tables take their means
_FEATURES = {
    WHISPER: ("--features=Pretrained", f"--features.model={os.environ.get('WHISPER', 'openai/whisper-base')}"),
    WHISPER_SMALL: ("--features=Pretrained", "--features.model=openai/whisper-small"),
    NO_MODEL: (),
}
# The models of frequent words keep next to none on natural speech, and take minutes.
WITHOUT_HMMS = f"--refinement={json.dumps(read_yaml(PRESETS / 'auto.yaml')['refinement'][:1])}"
OTHER_PRESETS = {"small-vocab": "digits", "neural": "digits", "large-vocab": "mboshi"}


def auto(corpus: Path, model: str = NO_MODEL, seed: int = 0) -> Run:
    """Features do not depend on the seed, so the later seeds take them from the first one's cache."""
    return Run("auto", corpus, (*_FEATURES[model], f"--seed={seed}"), auto(corpus, model) if seed else None)


def other_presets(bench: Bench) -> str:
    measures = "wer", "boundary_f", "token_f", "lexicon_f", "clusters", "minutes"
    results = bench.train(Run(preset, bench.corpus(corpus)) for preset, corpus in OTHER_PRESETS.items())
    rows = [
        [f"`{preset}`", corpus, *cells(result.metrics, measures)]
        for (preset, corpus), result in zip(OTHER_PRESETS.items(), results, strict=True)
    ]
    return markdown_table(["Preset", "Corpus", *titles(measures)], rows)

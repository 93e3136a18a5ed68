"""The leave-one-corpus-out figures of the fitted weights, as scripts/fit_weights.py prints them."""

import subprocess
import sys

from benchmarks.accuracy import tens_of_words
from benchmarks.accuracy.bench import Bench, Run
from benchmarks.accuracy.natural_speech import SETUPS
from benchmarks.accuracy.presets import auto
from torchseg.errors import require


def confidence(bench: Bench) -> str:
    return fitted(bench, "confidence", [auto(bench.corpus(corpus), model) for corpus, model in SETUPS])


def distinctness(bench: Bench) -> str:
    return fitted(bench, "distinctness", [auto(bench.corpus(corpus)) for corpus in tens_of_words.CORPORA])


def fitted(bench: Bench, weights: str, runs: list[Run]) -> str:
    folders = [result.folder for result in bench.train(runs)]
    command = [sys.executable, "scripts/fit_weights.py", weights, *folders]
    done = subprocess.run(command, cwd=bench.provenance.root, env=bench.environment, stdout=subprocess.PIPE, text=True)
    require(not done.returncode, f"scripts/fit_weights.py {weights} ended with status {done.returncode}")
    return done.stdout

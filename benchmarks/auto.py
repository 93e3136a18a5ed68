"""`auto` against another checkout of torchseg, with empty caches; training again with examples; and two processes.

The two checkouts take turns, because a machine's speed drifts. The runs get no alignments, and are scored afterwards.
"""

import json
import os
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from common import arguments, show_table, timed_command

from torchseg.results.metrics.evaluation import evaluate

HERE = Path(__file__).resolve().parents[1]
CORPORA = "mboshi", "kichwa"
WHISPER = "--features=Pretrained", "--features.model=openai/whisper-base"
SENTENCES = 25  # every so many utterances of mboshi last about ten minutes
# Each library has a switch of its own.
AVX2 = {"ONEDNN_MAX_CPU_ISA": "AVX2", "ATEN_CPU_CAPABILITY": "avx2", "MKL_ENABLE_INSTRUCTIONS": "AVX2"}
AVX2 |= {"OPENBLAS_CORETYPE": "Haswell", "NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}


def trained(
    corpus: Path, out: Path, flags: Sequence[str], checkout: Path = HERE, cache: Path | None = None, **variables: str
) -> dict[str, Any]:
    """The cost and the scores. A finished run is only read, and an unfinished one starts again."""
    if not (record := out / "benchmark.json").exists():
        shutil.rmtree(out, ignore_errors=True)
        places = f"--data.path={corpus / 'audio'}", f"--hardware.cache={cache or out / 'cache'}", f"--out={out / 'run'}"
        # `python -m` looks in the working directory first.
        outcome = timed_command(["train", "--config=auto", *flags, *places], cwd=checkout, env=os.environ | variables)
        if outcome.status:
            sys.exit(f"the run in {out} failed")
        size = sum(path.stat().st_size for path in (out / "run").rglob("*") if path.is_file())
        scores = evaluate(out / "run", corpus / "words.wrd", None, None, None)
        record.write_text(
            json.dumps(scores | {"seconds": 60 * outcome.minutes, "gb": outcome.peak_gb, "mb": size / 1e6})
        )
    return json.loads(record.read_text())


def accuracy(run: dict[str, Any]) -> str:
    return f"{run['token_f']:.1f} / {run['lexicon_f']:.1f} / {run['entries']}"


def compile_kernels(out: Path, checkout: Path, **variables: str) -> None:
    """On the built-in corpus, so that no timed run pays for it."""
    trained(HERE / "torchseg" / "corpus" / "demo", out, [], checkout, **variables)


def against(corpora: Path, out: Path, baseline: Path, as_json: bool) -> None:
    setups = {"Whisper base": (WHISPER, {}), "Whisper base, AVX2 only": (WHISPER, AVX2), "none": ((), {})}
    checkouts, rows = {"baseline": baseline, "ours": HERE}, []
    for number, (label, (flags, variables)) in enumerate(setups.items()):
        for name, checkout in checkouts.items():
            compile_kernels(out / f"demo-{number}-{name}", checkout, **variables)
        for corpus in CORPORA:
            old, new = (
                trained(corpora / corpus, out / f"{corpus}-{number}-{name}", flags, checkout, **variables)
                for name, checkout in checkouts.items()
            )
            sizes = f"{old['mb']:.0f} / {new['mb']:.0f}"
            seconds = f"{old['seconds']:.0f} / {new['seconds']:.0f}"
            ratio = f"{old['seconds'] / new['seconds']:.2f}"
            rows.append([corpus, label, seconds, ratio, sizes, accuracy(old), accuracy(new)])
    header = ["Seconds, baseline / now", "Times as fast", "Run folder in MB, baseline / now"]
    show_table(["Corpus", "Pretrained model", *header, "Accuracy of the baseline", "Accuracy now"], rows, as_json)


def on_mboshi(corpus: Path, out: Path, as_json: bool) -> None:
    first = trained(corpus, out / "mboshi-0-ours", WHISPER)
    lines = (corpus / "text.txt").read_text("utf-8").splitlines(keepends=True)
    runs = {"one process on two cores": first}
    sets = {"compiled": ("new sentences", lines[1::SENTENCES]), "again": ("other sentences", lines[::SENTENCES])}
    for name, (label, own) in sets.items():
        (examples := out / f"{name}.txt").write_text("".join(own), "utf-8")
        flags = *WHISPER, f"--data.examples={examples}", f"--data.translations={corpus / 'translations.tsv'}"
        cache = out / "mboshi-0-ours" / "cache"
        runs[f"again, with {label} and the translations"] = trained(corpus, out / name, flags, cache=cache)
    for label, count in {"one process on one core": 1, "two processes on one core each": 2}.items():
        flags = *WHISPER, f"--hardware.devices={count}"
        runs[label] = trained(corpus, out / f"processes-{count}", flags, OMP_NUM_THREADS="1")
    rows = [[label, round(run["seconds"]), run["gb"], accuracy(run)] for label, run in runs.items()]
    show_table(["mboshi, with Whisper base", "Seconds", "Peak memory (GB)", "Accuracy"], rows, as_json)


def main() -> None:
    parser = arguments(__doc__, "corpora", "out")
    parser.add_argument("--baseline", type=Path)
    options = parser.parse_args()
    corpora, out = options.corpora.resolve(), options.out.resolve()
    compile_kernels(out / "demo-0-ours", HERE)
    if options.baseline:
        against(corpora, out, options.baseline.resolve(), options.json)
    on_mboshi(corpora / "mboshi", out, options.json)


if __name__ == "__main__":
    main()

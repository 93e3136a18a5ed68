"""One round of `paper` with one chain and 8,000 references, on a corpus and on a tenth of it, with empty caches.

The tenth runs before and after the whole, and is averaged, because a machine's speed drifts. With `--baseline`,
another checkout of torchseg then runs the whole too, and this one runs it again.
"""

import json
import sys
from contextlib import chdir
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory
from typing import Any

from common import arguments, data_flags, show_table, timed_command
from copies import files_of, subset

from torchseg.corpus import Corpus

_MERGED = "--embedder.merged_frames=2"  # a baseline runs its own preset, which may lack this setting


def trained(corpus: Path, out: Path, *flags: str) -> dict[str, Any]:
    """The metrics and the cost. A finished run is only read."""
    if not (record := out / "benchmark.json").exists():
        with TemporaryDirectory(dir=out.parent) as cache:
            settings = ["--config=paper", "--rounds=1", "--chains=1", f"--hardware.cache={cache}", *flags]
            outcome = timed_command(["train", *settings, *data_flags(corpus), f"--out={out}"])
        if outcome.status:
            sys.exit(f"the run in {out} failed")
        record.write_text(json.dumps(json.loads((out / "metrics.json").read_text()) | outcome._asdict()))
    return json.loads(record.read_text())


def one_round(corpus: Path, out: Path, *flags: str) -> dict[str, float]:
    run = trained(corpus, out, *flags)
    tasks = run["seconds"]
    return {
        "audio (s)": sum(utterance.duration for utterance in Corpus.find(corpus / "audio").utterances),
        **{f"{task} (s)": seconds for task, seconds in tasks.items()},
        "all tasks but fitting (s)": sum(tasks.values()) - tasks["fitting"],
        "whole command (min)": run["minutes"],
        "peak memory (GB)": run["peak_gb"],
    }


def main() -> None:
    parser = arguments(__doc__, "corpus", "out")
    parser.add_argument("--baseline", type=Path)
    options = parser.parse_args()
    corpus, out = options.corpus.resolve(), options.out.resolve()
    files = files_of(corpus)
    # Compiling the kernels would otherwise be charged to the tenth, and flatter the ratio.
    one_round(few := subset(corpus, files[:20], out / "few"), out / "warm-up", "--embedder.references=500")
    tenth, full_size = subset(corpus, files[::10], out / "tenth"), "--embedder.references_per_second=null"
    before, whole, after = (
        one_round(path, out / name, full_size, _MERGED)
        for name, path in {"before": tenth, "all": corpus, "after": tenth}.items()
    )
    small = {key: mean([before[key], after[key]]) for key in whole}
    rows = [[key, small[key], whole[key], whole[key] / small[key]] for key in whole]
    header = ["", "A tenth", "All", "Ratio"]
    if options.baseline:
        with chdir(options.baseline):  # `python -m` looks there first
            one_round(few, out / "baseline-warm-up", "--embedder.references=500")
            old = one_round(corpus, out / "baseline", full_size)
        again = one_round(corpus, out / "again", full_size, _MERGED)
        header += ["Baseline", "All, again", "Baseline / mean of both"]
        for key, row in zip(whole, rows, strict=True):
            row += [old[key], again[key], old[key] / mean([whole[key], again[key]])]
    show_table(header, rows, options.json)


if __name__ == "__main__":
    main()

"""One round of `paper` with one chain and 8,000 references, on a corpus and on a tenth of it, with empty caches.

The tenth runs before and after the whole, and is averaged, because a machine's speed drifts.
"""

from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory

from common import arguments, show_table, train
from copies import files_of, subset

from torchseg.corpus import Corpus


def one_round(corpus: Path, out: Path, *flags: str) -> dict[str, float]:
    with TemporaryDirectory(dir=out.parent) as cache:
        run = train("paper", corpus, out, "--rounds=1", "--chains=1", f"--hardware.cache={cache}", *flags)
    tasks = run["seconds"]
    return {
        "audio (s)": sum(utterance.duration for utterance in Corpus.find(corpus / "audio").utterances),
        **{f"{task} (s)": seconds for task, seconds in tasks.items()},
        "all tasks but fitting (s)": sum(tasks.values()) - tasks["fitting"],
        "whole command (min)": run["minutes"],
        "peak memory (GB)": run["peak_gb"],
    }


def main() -> None:
    options = arguments(__doc__, "corpus", "out").parse_args()
    corpus, out, files = options.corpus, options.out, files_of(options.corpus)
    # Compiling the kernels would otherwise be charged to the tenth, and flatter the ratio.
    one_round(subset(corpus, files[:20], out / "few"), out / "warm-up", "--embedder.references=500")
    tenth, full_size = subset(corpus, files[::10], out / "tenth"), "--embedder.references_per_second=null"
    before, whole, after = (
        one_round(path, out / name, full_size)
        for name, path in {"before": tenth, "all": corpus, "after": tenth}.items()
    )
    small = {key: mean([before[key], after[key]]) for key in whole}
    rows = [[key, small[key], whole[key], whole[key] / small[key]] for key in whole]
    show_table(["", "A tenth", "All", "Ratio"], rows, options.json)


if __name__ == "__main__":
    main()

"""One round of `paper` with one chain and 8,000 references, on a corpus and on a tenth of it, with empty caches."""

from common import arguments, show_table, train
from copies import files_of, subset

from torchseg.corpus import Corpus


def main() -> None:
    options = arguments(__doc__, "corpus", "out").parse_args()
    sets = {
        "tenth": subset(options.corpus, files_of(options.corpus)[::10], options.out / "tenth"),
        "all": options.corpus,
    }
    columns = []
    for name, path in sets.items():
        flags = [
            "--rounds=1",
            "--chains=1",
            "--embedder.references_per_second=null",
            f"--hardware.cache={options.out / 'cache'}",
        ]
        run = train("paper", path, options.out / f"run-{name}", *flags)
        audio = sum(utterance.duration for utterance in Corpus.find(path / "audio").utterances)
        growing = sum(run["seconds"].values()) - run["seconds"]["fitting"]
        columns.append({"audio (s)": audio} | {f"{task} (s)": seconds for task, seconds in run["seconds"].items()})
        columns[-1] |= {
            "all but fitting (s)": growing,
            "whole command (min)": run["minutes"],
            "peak memory (GB)": run["peak_gb"],
        }
    tenth, whole = columns
    show_table(
        ["", "A tenth", "All", "Ratio"],
        [[key, tenth[key], whole[key], whole[key] / tenth[key]] for key in whole],
        options.json,
    )


if __name__ == "__main__":
    main()

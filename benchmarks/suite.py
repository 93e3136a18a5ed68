"""`auto` on the corpora with small vocabularies, and on cuts of them, for three seeds. It needs sox."""

from pathlib import Path

import numpy as np
from common import Table, show_chosen_table
from copies import files_of, noisy, reverberant, some_words, stretched, subset, telephone
from natural_speech import TRUST, trained

CORPORA = "digits", "an4-digits", "arabic", "an4"
COLUMNS = {"token_f": "Token F", **TRUST}


def table(sets: dict[str, Path], out: Path, features: str = "none") -> Table:
    runs = trained([(path, features, seed) for seed in range(3) for path in sets.values()], out)
    rows: list[list[object]] = []
    for index, name in enumerate(sets):
        own = runs[index :: len(sets)]
        means = (float(np.mean([run[key] for run in own])) for key in COLUMNS)
        rates = [run["wer"] for run in own]
        rows.append([name, float(np.mean(rates)), max(rates), *means, max(run["minutes"] for run in own)])
    return ["Corpus", "Mean WER", "Worst WER", *COLUMNS.values(), "Minutes"], rows


def whole(corpora: Path, out: Path) -> Table:
    return table({name: corpora / name for name in CORPORA}, out)


def whisper(corpora: Path, out: Path) -> Table:
    return table({name: corpora / name for name in CORPORA}, out, "Whisper base")


def cuts_of(corpora: Path, out: Path) -> dict[str, Path]:
    files, sets = files_of(digits := corpora / "digits"), {}
    for number, speaker in enumerate(sorted({path.parent for path in files}), 1):
        own = [path for path in files if path.parent == speaker]
        sets[f"digits, speaker {number}"] = subset(digits, own, out / f"speaker-{number}")
    spoken = files_of(arabic := corpora / "arabic")
    last = sorted({path.parent for path in spoken})[-10:]
    return sets | {
        "digits, a tenth": subset(digits, files[::10], out / "tenth"),
        "digits, 1.5 times as fast": stretched(digits, 1 / 1.5, out / "fast"),
        "digits, slowed by 1.7": stretched(digits, 1.7, out / "slow"),
        "digits, noise at 15 dB": noisy(digits, 15, out / "noisy"),
        "digits, an echo of 0.4 s": reverberant(digits, 0.4, out / "reverberant"),
        "digits, telephone band": telephone(digits, out / "telephone"),
        "arabic, 20 words": some_words(arabic, 20, out / "twenty"),
        "arabic, the last ten speakers": subset(
            arabic, [path for path in spoken if path.parent in last], out / "last-ten"
        ),
    }


def cuts(corpora: Path, out: Path) -> Table:
    return table(cuts_of(corpora, out), out)


if __name__ == "__main__":
    show_chosen_table(__doc__, {"whole": whole, "cuts": cuts, "whisper": whisper})

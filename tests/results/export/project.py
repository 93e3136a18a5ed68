"""A run folder of a small field project, written by hand."""

from tests.helpers import burst, write_audio
from torchseg import Segmentation
from torchseg.corpus import Corpus
from torchseg.results.export.tables import write_utterances

TALK, STORY = "día 1/talk", "día 2/story"
TOKENS = [(TALK, 1, 1.5, 0), (TALK, 1.5, 2, 1), (TALK, 3, 3.5, 0), (TALK, 3.5, 4, 2), (TALK, 5, 5.5, 3)]
TOKENS += [(STORY, 0.25, 1, 2), (STORY, 1, 1.5, 4), (STORY, 2, 2.5, 1)]
TABLES = {
    "lexicon": [
        "cluster|name|spelling|gloss|spelling_confidence",
        "0|wasi|wasi|casa; hogar|0.9",
        "1|killa|kila|luna|0.6",
        "2||ñàn|camino; senda|0.8",
        "3||yaku||0.2",
        "4||||",
    ],
    "examples": ["utterance|start|end|name|wrong|gloss", f"{TALK}|1|1.5|wasi||vivienda", f"{TALK}|1.5|2|killa||"],
    "sentences": [
        "utterance|start|end|text|fit|left_out",
        f"{TALK}|0.9|2.1|Wasi, killa.|0.5|",
        f"{TALK}|0.9|2.2|Wasi killa mana alli|0.1|it does not fit",
    ],
    "translations": ["utterance|start|end|translation", f"{TALK}|0.9|2.1|La casa y la luna.", f"{TALK}|3|6|Otra."],
}


def table(path, *lines):
    path.write_text("\n".join(lines).replace("|", "\t") + "\n", "utf-8")
    return path


def project(root):
    for name in (TALK, STORY):
        write_audio(root / "field" / f"{name}.wav", burst(8000, 6, end=6), 8000)
    Segmentation.of(TOKENS).write(root / "run" / "segments.tsv")
    write_utterances(root / "run" / "utterances.tsv", Corpus.find(root / "field"))
    for name, lines in TABLES.items():
        table(root / "run" / f"{name}.tsv", *lines)
    return root / "run"

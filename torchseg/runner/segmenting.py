"""The folder that `torchseg segment` writes."""

import logging
from pathlib import Path
from typing import Any

from torchseg._support.outputs import Written, protected
from torchseg._support.text import counted
from torchseg.corpus import Corpus
from torchseg.corpus.annotations.word_lists import keep_word_list, kept_word_list
from torchseg.errors import require
from torchseg.results.export.tables import read_names, write_utterances
from torchseg.results.suggestions import read_suggestions, write_labels
from torchseg.runner.applying import FinishedRun

log = logging.getLogger(__name__)


def write_segments(run: FinishedRun, source: Path, out: Path, overwrite: bool, **reading: Any) -> None:
    """`reading` holds the options of `Corpus.find`."""
    require(not (out / "run.json").exists(), f"{out} holds a run, whose segments would be lost; choose another --out")
    written, lexicon = Written.of_export(out), out / "lexicon.tsv"
    names = {str(cluster): name for cluster, name in run.model.names.items()}
    suggestions = read_suggestions(own) if (own := run.folder / "lexicon.tsv").exists() else {}
    keeps_lexicon = lexicon.exists() and not ((names or suggestions) and (overwrite or written.may_replace(lexicon)))
    if keeps_lexicon and names:
        advice = "choose another --out, or add --overwrite"
        require(read_names(lexicon) == names, f"{lexicon} has other names, which may be your edits; {advice}")
    elif keeps_lexicon and not (suggestions and read_suggestions(lexicon) == suggestions):
        log.warning("%s is not from this run, but `export` will use its names", lexicon)
    corpus, speech = run.extract_features(Corpus.find(source, **reading))
    tokens = run.segment(speech)
    with protected(out, overwrite, inputs=[source]):
        write_utterances(out / "utterances.tsv", corpus)
        if (names or suggestions) and not keeps_lexicon:
            write_labels(lexicon, names, suggestions)
        if (word_list := kept_word_list(run.folder)) and not kept_word_list(out):
            keep_word_list(word_list, out)
        tokens.write(out / "segments.tsv")
    log.info("Wrote %s to %s", counted(len(tokens), "segment"), out / "segments.tsv")

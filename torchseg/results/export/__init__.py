"""Writing a segmentation for other tools."""

from pathlib import Path

from torchseg._support.outputs import protected
from torchseg.corpus.annotations.word_lists import WordList
from torchseg.errors import require
from torchseg.posterior import Boundaries, posterior_file
from torchseg.results.export.annotations import write_elan, write_textgrids
from torchseg.results.export.lift import write_lift
from torchseg.results.export.listings import write_classes, write_csv, write_ctm, write_transcription
from torchseg.results.export.pairing import own_files
from torchseg.results.export.sentences import Sentences
from torchseg.results.export.tiers import recordings
from torchseg.results.export.words import Glossary, read_folder
from torchseg.results.recordings import as_segmented
from torchseg.segmentation import Segmentation

_TIERED = {"textgrid": write_textgrids, "elan": write_elan}
_SUFFIXES = {"textgrid": ".TextGrid", "elan": ".eaf"}
_LISTINGS = {"ctm": write_ctm, "zerospeech": write_classes, "csv": write_csv, "text": write_transcription}


def export(
    folder: Path,
    kind: str,
    out: Path,
    names: Path | None = None,
    language: str | None = None,
    *,
    onto: Path | None = None,
    suggestions: float | None = None,
    gloss_language: str | None = None,
    word_list: Path | None = None,
    probabilities: bool = False,
    overwrite: bool = False,
) -> None:
    """Write the segments of a folder made by `train` or `segment`. Clusters without a name keep their number.

    `suggestions` is the least confidence at which a suggested spelling stands in for a name.
    """
    for flag, value in {"language": language, "gloss_language": gloss_language, "word_list": word_list}.items():
        require(value is None or kind == "lift", f"--{flag} is only for --format lift")
    for flag, given in {"onto": onto, "probabilities": probabilities}.items():
        require(not given or kind in _TIERED, f"--{flag} is only for --format elan and --format textgrid")
    require(0 <= (suggestions or 0) <= 1, f"--suggestions takes a confidence from 0 to 1, not {suggestions}")
    least = 0.0 if onto and suggestions is None else suggestions
    words, utterances = read_folder(folder, names, least)
    theirs = own_files(onto, _SUFFIXES[kind], out) if onto else {}
    with protected(out, overwrite, inputs=filter(None, [names, word_list, *theirs])):
        if kind == "lift":
            advice = "name some in the report, and pass its names.tsv as --names, or try --suggestions 0.5"
            lacking = f"; {advice}" if least is None else f", or a spelling with a confidence of {least:g}"
            require(words := [word for word in words if word.written], f"no word in {folder} has a name{lacking}")
            known = WordList.read(word_list) if word_list else WordList.kept_in(folder)
            write_lift(words, utterances, out, Sentences(folder), known, language, gloss_language)
        elif kind in _TIERED:
            as_segmented(utterances, needed=False)
            glossary = None if least is None else Glossary(WordList.kept_in(folder).words)
            boundaries = Boundaries.read(posterior_file(folder, "boundaries.tsv")) if probabilities else None
            shown = boundaries and boundaries.worth_showing(Segmentation.of(word[:4] for word in words))
            _TIERED[kind](recordings(words, utterances, glossary, shown), out, onto)
        else:
            labelled = names or any(word.written for word in words)
            tokens = Segmentation.of((*word[:3], word.label if labelled else word.cluster) for word in words)
            _LISTINGS[kind](tokens, utterances, out)

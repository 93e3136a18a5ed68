"""Writing a segmentation for other tools."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from torchseg.errors import require
from torchseg.results.export.annotations import write_elan, write_textgrids
from torchseg.results.export.lift import UNLISTED_LANGUAGE, write_lift
from torchseg.results.export.listings import write_classes, write_csv, write_ctm, write_transcription
from torchseg.results.export.naming import named
from torchseg.results.export.tables import read_utterances
from torchseg.segmentation import Segmentation

WRITERS = {"textgrid": write_textgrids, "elan": write_elan}  # a file for each recording
WRITERS |= {"ctm": write_ctm, "zerospeech": write_classes, "csv": write_csv, "text": write_transcription}


def export(folder: Path, kind: str, out: Path, names: Path | None = None, language: str | None = None) -> None:
    """Write the segments of a folder made by `train` or `segment`. Clusters without a name keep their number."""
    require(language is None or kind == "lift", "--language is only for --format lift")
    tokens, utterances = Segmentation.read(folder / "segments.tsv"), read_utterances(folder / "utterances.tsv")
    strangers = set(tokens.utterance) - {utterance.id for utterance in utterances}
    require(not strangers, f"{folder / 'utterances.tsv'} lacks the utterance '{min(strangers, default='')}'")
    words = named(tokens, utterances, folder, names)
    if kind == "lift":
        advice = "name some in the report, and pass its names.tsv as --names"
        require((has_name := words.cluster != "").any(), f"no word in {folder} has a name; {advice}")
        return write_lift(words[has_name], utterances, out, UNLISTED_LANGUAGE if language is None else language)
    if names or any(words.cluster):
        labels = [name or str(cluster) for name, cluster in zip(words.cluster, tokens.cluster, strict=True)]
        tokens = replace(tokens, cluster=np.array(labels, object))
    WRITERS[kind](tokens, utterances, out)

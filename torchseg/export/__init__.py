"""Writing a segmentation for other tools."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from torchseg.errors import require
from torchseg.export.annotations import write_elan, write_textgrids
from torchseg.export.listings import write_classes, write_csv, write_ctm, write_transcription
from torchseg.export.tables import read_names, read_utterances
from torchseg.segmentation import Segmentation
from torchseg.text import some_of

log = logging.getLogger(__name__)
WRITERS = {"textgrid": write_textgrids, "elan": write_elan}  # a file for each recording
WRITERS |= {"ctm": write_ctm, "zerospeech": write_classes, "csv": write_csv, "text": write_transcription}


def export(folder: Path, kind: str, out: Path, names: Path | None = None) -> None:
    """Write the segments of a folder made by `train` or `segment`. Clusters without a name keep their number."""
    tokens, utterances = Segmentation.read(folder / "segments.tsv"), read_utterances(folder / "utterances.tsv")
    strangers = set(tokens.utterance) - {utterance.id for utterance in utterances}
    require(not strangers, f"{folder / 'utterances.tsv'} lacks the utterance '{min(strangers, default='')}'")
    if names:
        labels = read_names(names)
        unknown = set(labels) - set(map(str, tokens.cluster))
        require(len(unknown) < len(labels), f"{names} names none of the clusters in {folder}")
        if unknown:
            log.warning("%s names clusters that are not in %s: %s", names, folder, some_of(sorted(unknown)))
        named = [labels.get(cluster, cluster) for cluster in map(str, tokens.cluster)]
        tokens = replace(tokens, cluster=np.array(named, object))
    WRITERS[kind](tokens, utterances, out)

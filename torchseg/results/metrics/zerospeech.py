"""The ZeroSpeech term discovery scores, computed by zerospeech-tde, an optional package under the GPL."""

import io
import tempfile
from collections import defaultdict
from contextlib import redirect_stdout
from pathlib import Path

from torchseg.errors import TorchsegError, require
from torchseg.segmentation import Segmentation


def zerospeech_scores(tokens: Segmentation, words: Segmentation, phones: Segmentation) -> dict[str, float]:
    """NED, coverage and type scores in percent. All three must name utterances alike."""
    try:
        from tde.measures.coverage import Coverage
        from tde.measures.ned import Ned
        from tde.measures.token_type import TokenType
        from tde.readers.disc_reader import Disc
        from tde.readers.gold_reader import Gold
    except ImportError:
        raise TorchsegError("--phones needs the `zerospeech` extra (pip install zerospeech-tde pandas)") from None
    missing = set(words.utterance) - set(phones.utterance)
    require(not missing, f"the phone alignments lack the utterance '{min(missing, default='')}'")
    numbers: dict[object, int] = defaultdict(lambda: len(numbers))

    def lines(segments: Segmentation, labelled: bool) -> str:
        """Format the segments with numbers in place of names, since tde cannot read spaces or every encoding."""
        rows = [(numbers[name], start, end, numbers[word,]) for name, start, end, word in segments if end > start]
        return "".join(" ".join(map(str, row if labelled else row[:3])) + "\n" for row in rows)

    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        classes, word_file, phone_file = (Path(folder, name) for name in ("found.class", "gold.wrd", "gold.phn"))
        members = (lines(tokens[rows], False) for rows in tokens.by_cluster().values())
        classes.write_text("".join(f"Class {number}\n{text}\n" for number, text in enumerate(members)))
        word_file.write_text(lines(words, True))
        phone_file.write_text(lines(phones, True))
        gold = Gold(wrd_path=str(word_file), phn_path=str(phone_file))
        found = Disc(str(classes), gold)
        require(any(len(members) > 1 for members in found.clusters.values()), "NED needs a cluster with two tokens")
        ned, coverage, types = Ned(found), Coverage(gold, found), TokenType(gold, found)
        ned.compute_ned()
        coverage.compute_coverage()
        types.compute_token_type()
    precision, recall = types.precision[1], types.recall[1]
    shares = {"ned": ned.ned, "phone_coverage": coverage.coverage, "type_precision": precision, "type_recall": recall}
    shares["type_f"] = 2 * precision * recall / (precision + recall or 1)
    return {name: 100 * float(share) for name, share in shares.items()}

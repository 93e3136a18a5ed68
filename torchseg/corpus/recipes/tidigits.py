"""TIDigits as the LDC ships it. The audio stays where it is."""

import re
from collections import defaultdict
from pathlib import Path

from torchseg._support.files import write_text
from torchseg._support.table import format_table
from torchseg.corpus.paths import visible_files
from torchseg.corpus.recipes.open_data import DIGITS
from torchseg.errors import require

_WORDS = {str(digit): DIGITS[digit] for digit in range(1, 10)} | {"z": "zero", "o": "oh"}
_ADULT = re.compile(r"(?:^|/)((train|test)/((?:man|woman)/[^/]+)/([^/]+))\.(?:wav|flac|sph)$")


def prepare(source: Path, out: Path) -> None:
    """Write `manifest.tsv` and `transcripts.txt` for the adults of `train` (TIDigits1) and `test` (TIDigits2)."""
    parts: dict[str, dict[str, tuple[str, str, str]]] = defaultdict(dict)
    for path in visible_files(source.absolute()):
        if match := _ADULT.search(path.as_posix().lower()):
            name, part, speaker, stem = match.groups()
            require(re.fullmatch("[1-9zo]+[ab]", stem), f"{path}: the name does not spell a digit string")
            twin = parts[part].get(name)
            require(not twin, f"{path} and {twin and twin[1]} are one utterance; keep one copy")
            parts[part][name] = speaker, str(path), " ".join(_WORDS[letter] for letter in stem[:-1])
    require(parts, f"{source}: found no audio in {{train,test}}/{{man,woman}}/<speaker>/")
    for part, utterances in parts.items():
        rows = sorted(utterances.items())
        manifest = [("utterance", "speaker", "path"), *((name, *row[:2]) for name, row in rows)]
        write_text(out / part / "manifest.tsv", format_table(manifest))
        write_text(out / part / "transcripts.txt", "".join(f"{name}\t{row[2]}\n" for name, row in rows))

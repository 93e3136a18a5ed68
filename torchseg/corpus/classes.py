"""Reading ZeroSpeech class files, the usual output of term discovery systems."""

from pathlib import Path

from torchseg.errors import require
from torchseg.segmentation import Segmentation
from torchseg.text import canonical, interval, read_lines


def read_classes(path: Path) -> Segmentation:
    """`Class <id>` lines, each followed by `<file> <onset> <offset>` lines. Classes are numbered as they come."""
    rows, cluster = [], -1
    for place, line in read_lines(path):
        fields = line.rsplit(maxsplit=2)
        is_member = len(fields) == 3 and fields[1][0].isdigit() and fields[2][0].isdigit()
        if line.split()[0].lower() == "class" and not is_member:
            cluster += 1
        else:
            require(
                len(fields) == 3 and cluster >= 0, f"{place}: expected 'Class <id>' and then '<file> <onset> <offset>'"
            )
            rows.append((canonical(fields[0]), *interval(fields[1], fields[2], place), cluster))
    require(rows, f"{path}: found no classes")
    return Segmentation.of(rows)

"""Kaldi's data folders."""

import math
import re
import shlex
from collections import Counter
from pathlib import Path, PurePosixPath

from torchseg._support.text import canonical, interval, number, read_lines, seconds
from torchseg.corpus.channels import channel_number, counted_from_zero
from torchseg.corpus.paths import locate
from torchseg.corpus.utterance import Utterance
from torchseg.errors import TorchsegError, require

# For each program, the arguments with which it only decodes FILE, or picks its CHANNEL (from 1). Other arguments might
# change the sound.
_DECODERS = {
    "cat": r"FILE",
    "flac": r"(-[cdsf]+ |--(decode|stdout|silent|totally-silent) )*FILE( -[cdsf]+)*",
    "sph2pipe": r"(-f \w+ |-p |-c CHANNEL )*FILE",
    "sox": r"(-[qDRG] |-V\d? |-t \w+ )*FILE( -[trbec] ?[\w-]+| -[qDLBs2])* -"
    r"( remix (-|CHANNEL)| channels 1| rate( -[a-z])* \w+| dither)*",
    "ffmpeg": r"(-(v|loglevel) \S+ |-nostdin |-hide_banner |-y )*-i FILE"
    r"( -(v|loglevel|ar|ac|ab|f|acodec|c:a) \S+| -vn)* (-|pipe:1?)",
    "mpg123": r"(-[qm] |-r \d+ |-w - )+FILE",
    "lame": r"(--(decode|quiet|silent) )+FILE -",
    "oggdec": r"(-Q |--quiet |-o - )+FILE( -o -)?",
    "opusdec": r"(--(quiet|force-wav|rate \d+) )*FILE -",
}


def read_kaldi(folder: Path) -> list[Utterance]:
    speakers, scp = _entries(folder / "utt2spk"), _entries(folder / "wav.scp")
    files, sides = dict[str, tuple[Path, int | None]](), _entries(folder / "reco2file_and_channel")
    uses = Counter(value for _, value in scp.values())
    for key, (place, value) in scp.items():
        name, channel = _decoded_file(value, place) if value.endswith("|") else (value, None)
        if channel is None and uses[value] > 1 and key in sides:
            channel = {"A": 0, "B": 1, "1": 0, "2": 1}.get(sides[key][1].split()[-1])
        files[key] = locate(name, folder / "wav.scp"), channel
    found, numbered = list[Utterance](), list[Utterance]()
    for key, (place, value) in (_entries(folder / "segments") or {key: ("", f"{key} 0 -1") for key in files}).items():
        fields = value.split()
        require(len(fields) in (3, 4), f"{place}: expected an utterance, a recording, a start, an end and any channel")
        recording, start, end, *stated = fields
        require(recording in files, f"{place}: the recording '{recording}' is not in wav.scp")
        require(not speakers or key in speakers, f"{folder / 'utt2spk'}: no speaker for '{key}'")
        times = (seconds(start, place), math.inf) if number(end) == -1 else interval(start, end, place)
        (file, channel), speaker, kept = files[recording], recording, found
        if stated and channel is None:  # a pipe that picks a channel overrides this field
            require((channel := channel_number(stated[0])) is not None, f"{place}: '{stated[0]}' is no channel")
            speaker, kept = f"{recording}-ch{channel}", numbered if stated[0].isdecimal() else found
        speaker = speakers[key][1] if speakers else speaker
        kept.append(Utterance(canonical(key), speaker, file, *times, channel, recording=canonical(recording)))
    return found + counted_from_zero(numbered)


def _entries(path: Path) -> dict[str, tuple[str, str]]:
    found: dict[str, tuple[str, str]] = {}
    for place, line in read_lines(path) if path.is_file() else ():
        key, *rest = line.split(maxsplit=1)
        require(rest, f"{place}: expected an id and a value")
        require(key not in found, f"{place}: '{key}' is listed twice")
        found[key] = place, rest[0]
    require(found or not path.exists(), f"{path}: the file is empty")
    return found


def _decoded_file(pipe: str, place: str) -> tuple[str, int | None]:
    """Return the file and the channel that a wav.scp pipe would decode. The commands are parsed, never run."""
    refusal = TorchsegError(f"{place}: this is a command that does more than decode a file, and torchseg runs none")
    file, channel = "-", None
    for command in pipe.split("|")[:-1]:
        try:
            program, *arguments = (word.replace(" ", "\0") for word in shlex.split(command))
        except ValueError:
            raise refusal from None
        pattern = _DECODERS.get(PurePosixPath(program).name, "(?!)")
        pattern = pattern.replace("FILE", r"(?P<file>-|[^-\s$`;<>][^\s$`;<>]*)").replace(
            "CHANNEL", r"(?P<channel>[1-9])"
        )
        match = re.fullmatch(pattern, " ".join(arguments))
        # The first command must read a file, and each later one its standard input.
        if not match or (match["file"] == "-") == (file == "-"):
            raise refusal
        file = match["file"].replace("\0", " ") if file == "-" else file
        if channel is None and match.groupdict().get("channel"):
            channel = int(match["channel"]) - 1
    return file, channel

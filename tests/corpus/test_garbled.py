"""Any cut or garbled file gives a result or a TorchsegError."""

import json
import random
from contextlib import suppress

import pytest

from tests.corpus.annotations import test_alignments as grids
from tests.corpus.audio.test_decoding import FILES, by_libsndfile
from tests.helpers import burst, write_audio
from torchseg import Segmentation
from torchseg.corpus import Corpus
from torchseg.corpus.annotations.alignments import read_transcripts, read_words
from torchseg.errors import TorchsegError
from torchseg.results.export.tables import read_names, read_utterances

INSERTS = [
    *(bytes([byte]) for byte in b"\0\xff\n\t \"',;|-.:[]{}<>/\\09e"),
    b"9" * 30,
    b"nan",
    b"-1",
    b"null",
    b"a" * 300,
]
SOURCE = {"type": "file", "channels": [0], "source": "take.wav"}
CUT = {"id": "c", "start": 0, "duration": 1, "channel": 0, "recording": {"id": "take", "sources": [SOURCE]}}
CUT["supervisions"] = [{"id": "u", "start": 0.1, "duration": 0.5, "channel": [0], "speaker": "ana"}]


def garbled(data, count):
    choices = random.Random(0)
    for _ in range(count):
        own = bytearray(data)
        for _ in range(choices.randint(1, 3)):
            at = choices.randint(0, min(len(own), choices.choice([80, len(own)])))  # headers above all
            new = choices.choice([b"", choices.choice(INSERTS), choices.randbytes(4)])
            own[at : at + choices.choice([0, 1, len(new), len(new), 10, len(own)])] = new
        yield bytes(own)


def listing(path):
    return Corpus.find(path.parent if path.name == "segments" else path)


def words(path):
    return read_words(path, None, Corpus.find(path.with_name("take.wav")).utterances)


TEXTS = {
    "list.csv": (
        listing,
        'id,path,speaker,start,duration,channel,note\na,take.wav,ana,0,0.5,0,"x, y"\nb,take.wav,kim,0.5,,0,\n',
    ),
    "wav.scp": (listing, "take sox take.wav -t wav - remix 1 |\nother take.wav\n"),
    "segments": (listing, "a take 0 0.5 0\nb take 0.5 -1\n"),
    "cuts.jsonl": (listing, json.dumps(CUT)),
    "a.wrd": (words, "take 0 0.5 yes\ntake 0.5 1 no\n"),
    "a.ctm": (words, "take 1 0 0.5 yes\ntake A 0.5 0.5 no 0.9\n"),
    "a.class": (words, "Class 0\ntake 0 0.5\n\nClass 1\ntake 0.5 1\n"),
    "a.tsv": (words, "utterance\tstart\tend\tword\tchannel\ntake\t0\t0.5\tyes\t0\n"),
    "long/take.TextGrid": (words, grids.long_grid("ana", "phones", "kim - words")),
    "short/take.TextGrid": (words, grids.SHORT),
    "chronological/take.TextGrid": (words, grids.CHRONOLOGICAL),
    "binary/take.TextGrid": (words, grids.binary_grid({"ana": [(0, 0.5, "ŋá")], "kim": [(0.5, 1, "b")]})),
    "take.eaf": (words, None),
    "text": (read_transcripts, "take yes no\nother\tno\n"),
    "segments.tsv": (Segmentation.read, "utterance\tstart\tend\tcluster\ntake\t0\t0.5\t3\n"),
    "names.csv": (read_names, "cluster,name\n0,yes\n1,no\n"),
    "utterances.tsv": (
        read_utterances,
        "utterance,speaker,path,start,end,file_duration,channel\na,b,take.wav,0,1,1,0\n",
    ),
}


@pytest.mark.parametrize("name", TEXTS)
def test_text(name, tmp_path):
    (read, text), path = TEXTS[name], tmp_path / name.rpartition("/")[2]
    write_audio(tmp_path / "take.wav", burst())
    (tmp_path / "wav.scp").write_text("take take.wav\n")
    data = text.encode() if isinstance(text, str) else text or grids.write_elan(path).read_bytes()
    path.write_bytes(data)
    assert read(path)
    for own in garbled(data, 300):
        path.write_bytes(own)
        with suppress(TorchsegError):
            read(path)


SOUNDS = FILES | {f"a.{kind}": lambda kind=kind: by_libsndfile(kind) for kind in ("WAV", "AIFF", "NIST", "FLAC", "MP3")}


@pytest.mark.parametrize("name", SOUNDS)
def test_sound(name, tmp_path):
    for number, data in enumerate(garbled(SOUNDS[name](), 12)):
        (path := tmp_path / f"{number}{name}").write_bytes(data)
        with suppress(TorchsegError):
            (utterance,) = Corpus.find(path).utterances
            assert utterance.read(0, 9, utterance.sample_rate).isfinite().all()

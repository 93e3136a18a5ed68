import gzip
import json
import unicodedata

import numpy as np
import pytest

from tests.helpers import burst, write_audio
from torchseg.corpus import Corpus
from torchseg.errors import TorchsegError


def listed(path, **options):
    return [(u.id, u.speaker, u.start, u.end) for u in Corpus.find(path, strict=True, **options).utterances]


@pytest.fixture
def folder(tmp_path):
    write_audio(tmp_path / "wav" / "long take.wav", np.stack([burst(seconds=3), np.zeros(48000)], 1))
    return tmp_path


def test_a_tree_with_any_names(tmp_path):
    for name in ("ana/1.wav", "ana/day 2/1.FLAC", "話者/v1.2 ñ.wav", unicodedata.normalize("NFD", "é/1.wav")):
        write_audio(tmp_path / name)
    for name in ("ana/._1.wav", ".trash/2.wav", "__MACOSX/3.wav", "ana/notes.txt"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("x")
    (tmp_path / "ana" / "loop").symlink_to(tmp_path)
    expected = [("ana/1", "ana"), ("ana/day 2/1", "ana/day 2"), ("é/1", "é"), ("話者/v1.2 ñ", "話者")]
    assert [row[:2] for row in listed(tmp_path)] == expected


def test_a_flat_folder_is_one_speaker_unless_told(tmp_path):
    write_audio(tmp_path / "a.wav"), write_audio(tmp_path / "b.wav")
    assert [row[:2] for row in listed(tmp_path)] == [("a", tmp_path.name), ("b", tmp_path.name)]
    assert [row[1] for row in listed(tmp_path, speaker_per_file=True)] == ["a", "b"]


def test_no_audio_or_twins_are_errors(tmp_path):
    with pytest.raises(TorchsegError, match="found no audio"):
        listed(tmp_path)
    write_audio(tmp_path / "a.wav"), write_audio(tmp_path / "a.flac")
    with pytest.raises(TorchsegError, match="same utterance id"):
        listed(tmp_path)


PARTS = [("u1", "zoë", 0.0, 1.5), ("u2", "kim", 1.5, 3.0)]
TABLE = "utterance,path,speaker,start,end\nu1,wav/long take.wav,zoë,0,1.5\nu2,wav/long take.wav,kim,1.5,\n"
GERMAN = TABLE.replace(",", ";").replace("1.5", "1,5")


@pytest.mark.parametrize(
    "data",
    [
        TABLE.encode(),
        TABLE.replace(",", "\t").encode("utf-16"),
        TABLE.encode("utf-16-le"),
        TABLE.replace("\n", "\r\n").replace("/", "\\").encode("utf-8-sig"),
        TABLE.replace("\n", "\r").encode(),
        GERMAN.encode(),
        ("sep=;\nMy corpus;;\n" + GERMAN.replace("\n", "\n;;;;\n\n")).encode(),
        TABLE.replace("utterance,path", '"Utterance", PATH ').encode(),
    ],
)
def test_tables_as_spreadsheets_save_them(data, folder):
    (folder / "list.csv").write_bytes(data)
    assert listed(folder / "list.csv") == PARTS


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TABLE.encode("cp1252"), "line 2: not valid UTF-8"),
        (TABLE.replace("path", "file").encode(), "no header row with the columns path"),
        (TABLE.replace(",0,1.5", ",0,1,5").encode(), "line 2: more cells"),
        (TABLE.replace(",0,", ",0:00,").encode(), "line 2: '0:00' is not a time"),
        (TABLE.replace(",0,", ",2,").encode(), "line 2: the end, 1.5, lies before"),
        (TABLE.replace(",0,", ",,").encode(), "line 2: there is an end but no start"),
        (TABLE.replace("kim,1.5", "kim,7").encode(), "after the file's end"),
        (TABLE.replace("long", "lost").encode(), "lost take.wav: No such file"),
    ],
)
def test_bad_tables_name_the_cause(data, message, folder):
    (folder / "list.csv").write_bytes(data)
    with pytest.raises(TorchsegError, match=message):
        listed(folder / "list.csv")


def test_kaldi(folder):
    (folder / "wav.scp").write_text("take wav/long take.wav\n")
    assert listed(folder) == [("take", "take", 0, 3)]
    (folder / "segments").write_text("u1 take 0 1.5\nu2 take 1.5 -1\n")
    (folder / "utt2spk").write_text("u1 zoë\nu2 kim\n")
    assert listed(folder) == PARTS
    (folder / "segments").write_text("")
    with pytest.raises(TorchsegError, match="segments: the file is empty"):
        listed(folder)


def test_kaldi_commands_are_never_run(folder):
    (folder / "wav.scp").write_text(f"take touch {folder}/ran |\n")
    with pytest.raises(TorchsegError, match="line 1: this is a command"):
        listed(folder)
    assert not (folder / "ran").exists()


def write_jsonl(path, items):
    path.write_bytes(gzip.compress("".join(json.dumps(item) + "\n" for item in items).encode()))
    return path


def test_lhotse(folder):
    recording = {
        "id": "take",
        "duration": 3.0,
        "sources": [{"type": "file", "channels": [0, 1], "source": "wav/long take.wav"}],
    }
    parts = [
        {"id": n, "recording_id": "take", "speaker": s, "start": a, "duration": b - a, "channel": int(a > 0)}
        for n, s, a, b in PARTS
    ]
    assert listed(write_jsonl(folder / "x_recordings.jsonl.gz", [recording])) == [("take", "take", 0, 3)]
    assert (
        listed(write_jsonl(folder / "x_supervisions.jsonl.gz", parts))
        == listed(folder / "x_recordings.jsonl.gz")
        == PARTS
    )

    cuts = [
        {"id": "c", "start": p["start"], "duration": 1.5, "recording": recording, "supervisions": [p | {"start": 0}]}
        for p in parts
    ]
    assert listed(write_jsonl(folder / "cuts.jsonl.gz", cuts)) == PARTS
    assert [bool(u.read(0, 3, 8000).any()) for u in Corpus.find(folder / "cuts.jsonl.gz").utterances] == [True, False]

    recording["sources"][0]["type"] = "command"
    with pytest.raises(TorchsegError, match="not 'command'"):
        listed(write_jsonl(folder / "cuts.jsonl.gz", cuts))

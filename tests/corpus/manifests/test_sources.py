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
        TABLE.replace("path", "Audio file").encode(),
        (TABLE + "Total,,,,3\n").encode(),
    ],
)
def test_tables_as_spreadsheets_save_them(data, folder):
    (folder / "list.csv").write_bytes(data)
    assert listed(folder / "list.csv") == PARTS


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TABLE.encode("cp1252"), "line 2: not valid UTF-8"),
        (TABLE.replace("path", "where").encode(), "no header row with the columns path"),
        (TABLE.replace(",0,1.5", ",0,1,5").encode(), "line 2: more cells"),
        (TABLE.replace(",0,", ",soon,").encode(), "line 2: 'soon' is not a time"),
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


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("start,duration", "0,1.5", "1.5,1.5"),
        ("offset,duration", "0,1.5", "1.5,1.5"),
        ("onset,offset", "0,1.5", "1.5,3"),
        ("tmin,tmax", "0,1.5", "1.5,-1"),
        ("start_ms,end_ms", "0,1500", "1500,3000"),
        ("StartTime,EndTime", "0:00,0:01.5", "0:01.5,0:03"),
        ("seg_start,seg_end", "0,1.5", "1.5,3"),
        ("start_sample,end_sample", "0,24000", "24000,48000"),
        ("duration,start,stop", "1.5,0,24000", "1.5,24000,48000"),
        ("Begin Time (s),End Time (s),Low Freq (Hz)", "0,1.5,80", "1.5,3,80"),
        ("Begin Time - hh:mm:ss.ms,Begin Time - msec,End Time - ss.msec", "00:00:00.000,0,1.5", "00:00:01.500,1500,3"),
    ],
)
def test_the_time_columns_of_other_tools(header, first, second, folder, caplog):
    rows = f"u1,wav/long take.wav,zoë,{first}\nu2,wav/long take.wav,kim,{second}\n"
    (folder / "list.csv").write_text(f"utterance,path,speaker,{header}\n{rows}")
    assert listed(folder / "list.csv") == PARTS and not caplog.text


def test_a_column_that_looks_like_times_is_never_passed_over(folder, caplog):
    (folder / "list.csv").write_text("id,path,t1,t2\na,wav/long take.wav,0,1\nb,wav/long take.wav,1,2\n")
    with pytest.raises(TorchsegError, match="name their times `start` and `end`"):
        listed(folder / "list.csv")
    assert "the column 't1', 't2' looks like times" in caplog.text


@pytest.mark.parametrize(("duration", "end"), [(2.96, 3), (1.5, 1.5)])
def test_a_duration_alone_cuts_a_file_unless_it_is_its_rounded_length(duration, end, folder):
    (folder / "list.csv").write_text(f"path,duration\nwav/long take.wav,{duration}\n")
    assert listed(folder / "list.csv") == [("wav/long take", "wav", 0, end)]


def test_parts_without_ids_are_named_by_their_start(folder):
    (folder / "list.csv").write_text("path,start,end\nwav/long take.wav,0,1\nwav/long take.wav,1,2\n")
    assert [row[0] for row in listed(folder / "list.csv")] == ["wav/long take-00000.000", "wav/long take-00001.000"]


@pytest.mark.parametrize("notes", [('"once more', "ok"), ('"once', 'more"'), ("ok", '"last'), ('"two\nlines"', "ok")])
@pytest.mark.parametrize("column", [1, 5])
def test_a_stray_quote_swallows_no_rows(notes, column, folder):
    rows = [line.split(",") for line in TABLE.splitlines()]
    rows = [[*row[:column], note, *row[column:]] for row, note in zip(rows, ["note", *notes], strict=True)]
    (folder / "list.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    assert listed(folder / "list.csv") == PARTS


def test_an_open_quote_that_leaves_no_row_names_its_line(folder):
    (folder / "list.csv").write_text(TABLE.replace("zoë,0,1.5", '"zoë'))
    with pytest.raises(TorchsegError, match="line 2: a quote opens"):
        listed(folder / "list.csv")


def audible(path, **options):
    return {u.id: bool(u.read(0, 3, 8000).any()) for u in Corpus.find(path, strict=True, **options).utterances}


@pytest.mark.parametrize("names", ["01", "12", "AB", ("left", "right")])
def test_a_channel_for_each_speaker(names, folder):
    (folder / "list.csv").write_text("id,path,channel\na,wav/long take.wav,{}\nb,wav/long take.wav,{}\n".format(*names))
    (folder / "wav.scp").write_text("take wav/long take.wav\n")
    (folder / "segments").write_text("a take 0 -1.00 {}\nb take 0 3 {}\n".format(*names))
    for source in (folder / "list.csv", folder):
        assert audible(source) == {"a": True, "b": False} and len({row[1] for row in listed(source)}) == 2


def test_a_folder_of_conversations(folder):
    write_audio(folder / "wav" / "mono.wav")
    found = audible(folder / "wav", speaker_per_channel=True)
    assert found == {"long take-ch0": True, "long take-ch1": False, "mono": True}


def test_kaldi(folder):
    (folder / "wav.scp").write_text("take wav/long take.wav\n")
    assert listed(folder) == [("take", "take", 0, 3)]
    (folder / "segments").write_text("u1 take 0 1.5\nu2 take 1.5 -1\n")
    (folder / "utt2spk").write_text("u1 zoë\nu2 kim\n")
    assert listed(folder) == PARTS
    (folder / "segments").write_text("")
    with pytest.raises(TorchsegError, match="segments: the file is empty"):
        listed(folder)


@pytest.mark.parametrize(
    ("pipe", "channel"),
    [
        ("flac -c -d -s FILE", None),
        ("/opt/kaldi/sph2pipe -f wav -p -c 2 FILE", 1),
        ("sox FILE -t wav -r 16000 -b 16 - remix 1", 0),
        ("ffmpeg -v 8 -i FILE -f wav -acodec pcm_s16le -ar 16000 -ac 1 -", None),
        ("cat FILE | sox -t wav - -t wav - rate 8k", None),
    ],
)
def test_a_pipe_that_only_decodes_is_read_as_its_file(pipe, channel, folder):
    (folder / "wav.scp").write_text("take " + pipe.replace("FILE", '"wav/long take.wav"') + " |\n")
    (utterance,) = Corpus.find(folder).utterances
    assert (utterance.path.name, utterance.channel) == ("long take.wav", channel)


@pytest.mark.parametrize(
    "pipe",
    [
        "touch {}/ran",
        "cat a.wav; touch {}/ran",
        "sox a.wav -t wav - speed 0.9",
        "sph2pipe -t 1:2 a.sph",
        "cat a.wav b.wav",
        "ffmpeg -ss 3 -i a.wav -f wav -",
    ],
)
def test_other_kaldi_commands_are_refused_and_never_run(pipe, folder):
    (folder / "wav.scp").write_text(f"take {pipe.format(folder)} |\n")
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


def test_lhotse_windows_give_all_speech_once(folder):
    source = {"type": "file", "channels": [0, 1], "source": "wav/long take.wav"}
    take = {"recording": {"id": "take", "sources": [source]}, "channel": [0]}
    cuts = [take | {"id": f"w{at}", "start": at, "duration": 2} for at in (0, 1)]
    assert listed(write_jsonl(folder / "cuts.jsonl.gz", cuts)) == [("w0", "take", 0, 2), ("w1", "take", 2, 3)]
    for cut in cuts:
        cut["supervisions"] = [{"id": "u", "start": 0.5 - cut["start"], "duration": "2", "channel": [1.0]}]
    assert listed(write_jsonl(folder / "cuts.jsonl.gz", cuts)) == [("u", "take", 0.5, 2.5)]
    assert audible(folder / "cuts.jsonl.gz") == {"u": False}

import csv
import json
from pathlib import PureWindowsPath

import numpy as np
import pytest
import textgrid
from speach import elan
from tde.readers.disc_reader import Disc

from tests.helpers import burst, cli, refusal, write_audio
from torchseg import Segmentation
from torchseg.corpus import Corpus
from torchseg.corpus.annotations.alignments import read_alignments, read_classes
from torchseg.corpus.paths import relative_link, short_names
from torchseg.results.export.media import media_link
from torchseg.results.export.tables import write_lexicon, write_utterances

NAME, LABEL = "=ana & co/take <1> é", '=say "<b>ŋá</b>" & go'
TOKENS = Segmentation.of([(NAME, 0.1, 0.345, 0), (NAME, 0.345, 0.6, 1), (NAME, 0.8, 1.0, 0), ("kim/two", 0, 0.5, 2)])


@pytest.fixture
def folder(tmp_path):
    for name in (NAME, "kim/two", "kim/silent"):
        write_audio(tmp_path / "audio" / f"{name}.wav")
    corpus = Corpus.find(tmp_path / "audio")
    TOKENS.write(tmp_path / "segments.tsv")
    write_utterances(tmp_path / "utterances.tsv", corpus)
    write_lexicon(tmp_path / "lexicon.tsv", TOKENS, [0.5] * len(TOKENS), corpus)
    with (tmp_path / "names.csv").open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file, delimiter=";").writerows([("Cluster", "Name"), ("0,0", LABEL), (), (1, "")])
    return tmp_path


def export(folder, kind, named=True):
    cli("export", folder, "--format", kind, "--out", folder / "out", *["--names", folder / "names.csv"] * named)
    return folder / "out"


NAMED = [(0.1, 0.345, LABEL), (0.345, 0.6, "1"), (0.8, 1.0, LABEL)]


def test_textgrid_opens_in_another_reader(folder):
    grid = textgrid.TextGrid.fromFile(str(export(folder, "textgrid") / f"{NAME}.TextGrid"))
    assert [(i.minTime, i.maxTime, i.mark) for i in grid.getFirst("words") if i.mark] == NAMED
    assert (folder / "out" / "kim" / "silent.TextGrid").exists() and len(read_alignments(folder / "out")) == 4
    (folder / "out" / "kim" / "silent.TextGrid").write_text("mine")
    assert "may hold your edits" in refusal("export", folder, "--format", "textgrid", "--out", folder / "out")


def test_elan_opens_in_another_reader(folder):
    document = elan.read_eaf(export(folder, "elan") / f"{NAME}.eaf")
    assert [(a.from_ts.sec, a.to_ts.sec, a.text) for a in document["words"]] == NAMED
    assert document.media_url == f"file://{folder}/audio/{NAME}.wav"
    assert document.relative_media_url == f"../../audio/{NAME}.wav"


def test_paths_on_two_windows_drives():
    paths = [PureWindowsPath(name) for name in (r"C:\field work\a.wav", r"D:\a.wav", r"\\server\share\a.wav")]
    assert list(short_names(paths).values()) == ["C/field work/a", "D/a", "server/share/a"]
    assert [relative_link(path, PureWindowsPath(r"C:\out")) for path in paths] == ["../field work/a.wav", None, None]
    assert [media_link(path) for path in paths[::2]] == ["file:///C:/field work/a.wav", "file://server/share/a.wav"]


@pytest.fixture
def conversation(tmp_path):
    """Two channels whose utterances overlap, and begin within the file."""
    write_audio(tmp_path / "séance 1.wav", np.stack([burst(seconds=9)] * 2, 1))
    rows = ["id,path,speaker,start,end,channel", "turn 1,{0},ana,2,5,0", "turn 2,{0},kim,3,6,1", "turn 3,{0},ana,6,9,0"]
    (tmp_path / "list.csv").write_text("\n".join(rows).format("séance 1.wav"))
    write_utterances(tmp_path / "utterances.tsv", Corpus.find(tmp_path / "list.csv"))
    tokens = [("turn 1", 3, 4, 0), ("turn 1", 4, 4.5, 1), ("turn 2", 3.2, 4.2, 1), ("turn 3", 7, 8, 2)]
    Segmentation.of(tokens).write(tmp_path / "segments.tsv")
    return tmp_path


@pytest.mark.parametrize("kind", ["textgrid", "elan", "ctm", "csv", "zerospeech"])
def test_every_export_reads_back_as_alignments(kind, conversation):
    done = cli("evaluate", conversation, "--alignments", export(conversation, kind, False), "--json")
    assert (json.loads(done.out)["wer"], json.loads(done.out)["token_f"], done.err) == (0, 100, "")


def test_channels_are_kept(conversation):
    assert [u.channel for u in Corpus.find(conversation / "utterances.tsv").utterances] == [0, 1, 0]
    lines = (export(conversation, "ctm", False) / "segments.ctm").read_text().splitlines()
    assert lines[2:] == ["séance_1 1 7.000 1.000 2", "séance_1 2 3.200 1.000 1"]
    grid = textgrid.TextGrid.fromFile(str(export(conversation, "textgrid", False) / "séance 1.TextGrid"))
    assert grid.getNames() == ["ana, channel 0", "kim, channel 1"]


def test_speakers_in_one_file_get_their_own_tiers(tmp_path):
    write_audio(tmp_path / "talk.wav", burst(seconds=3))
    (tmp_path / "list.csv").write_text("utterance,path,speaker,start,end\na,talk.wav,ana,0,2\nb,talk.wav,kim,1,2.5\n")
    write_utterances(tmp_path / "utterances.tsv", Corpus.find(tmp_path / "list.csv"))
    Segmentation.of([("a", 1, 2, 0), ("b", 1.5, 2.5, 1)]).write(tmp_path / "segments.tsv")
    grid = textgrid.TextGrid.fromFile(str(export(tmp_path, "textgrid", False) / "talk.TextGrid"))
    assert grid.maxTime == 3 and [(tier.name, tier[1].minTime) for tier in grid] == [("ana", 1), ("kim", 1.5)]


def test_ctm_and_transcription(folder):
    found = read_alignments(export(folder, "ctm") / "segments.ctm")
    np.testing.assert_allclose([found.start, found.end], [TOKENS.start, TOKENS.end])
    word = LABEL.replace(" ", "_")
    assert (
        export(folder, "text") / "transcription.txt"
    ).read_text() == f"{NAME}\t{word} 1 {word}\nkim/silent\t\nkim/two\t2\n"


def test_zerospeech_tde_reads_the_class_file(folder):
    path, stem = export(folder, "zerospeech", False) / "segments.class", "take_<1>_é"
    found = {name: [member[:3] for member in members] for name, members in Disc(str(path)).clusters.items()}
    assert found == {"0": [(stem, 0.1, 0.345), (stem, 0.8, 1)], "1": [(stem, 0.345, 0.6)], "2": [("two", 0, 0.5)]}
    assert sorted(read_classes(path).start) == sorted(TOKENS.start)


def test_no_cell_becomes_a_formula_and_all_read_back(folder):
    for path in (export(folder, "csv") / "segments.csv", folder / "lexicon.tsv", folder / "utterances.tsv"):
        rows = csv.reader(path.read_text("utf-8-sig").splitlines(), delimiter="," if path.suffix == ".csv" else "\t")
        assert not any(cell.startswith("=") for row in rows for cell in row)
    assert list(Segmentation.read(folder / "out" / "segments.csv"))[:3] == [(NAME, *row) for row in NAMED]
    assert NAME in Corpus.find(folder / "utterances.tsv").by_id()


def test_names_that_fit_nothing_or_disagree(folder):
    command = "export", folder, "--format", "text", "--out", folder, "--names"
    assert "names none of the clusters" in refusal(*command, folder / "lexicon.tsv")
    (folder / "names.csv").write_text("cluster,name\n0,yes\n0,no\n")
    assert "line 3: cluster 0 has two names" in refusal(*command, folder / "names.csv")

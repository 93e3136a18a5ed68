"""Names by token, and the dictionary made of them."""

import re
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import soundfile

from tests.helpers import cli, refusal, write_audio
from tests.results.export.test_dictionary import assert_valid
from torchseg import Segmentation
from torchseg._support import files
from torchseg.corpus import Corpus
from torchseg.results.export.tables import write_lexicon, write_utterances
from torchseg.results.export.writing_systems import writing_systems
from torchseg.results.suggestions import Suggestion, read_suggestions, write_labels

CLUSTERS = [0, 0, 0, 0, 1, 1, 2, 3]
TOKENS = Segmentation.of(("ana/talk", at, at + 0.5 + at / 100, cluster) for at, cluster in enumerate(CLUSTERS))


@pytest.fixture
def folder(tmp_path):
    write_audio(tmp_path / "audio" / "ana" / "talk.wav", np.random.default_rng(0).normal(0, 0.1, 8 * 44100), 44100)
    TOKENS.write(tmp_path / "segments.tsv")
    write_utterances(tmp_path / "utterances.tsv", Corpus.find(tmp_path / "audio"))
    return tmp_path


def names(folder, *rows, utterance="ana/talk"):
    """The flag for a names.tsv whose rows are a start, a name, a mark and a cluster."""
    lines = ["\t".join(map(str, (utterance, at, at + 0.5, *rest))) for at, *rest in rows]
    (folder / "names.tsv").write_text("\n".join(["utterance\tstart\tend\tname\twrong\tcluster", *lines]))
    return "--names", folder / "names.tsv"


def text(folder, *flags):
    warnings = cli("export", folder, "--format", "text", "--out", folder / "out", *flags).err
    return (folder / "out" / "transcription.txt").read_text().split("\t")[1].strip(), warnings


def test_tokens_vote_whatever_their_cluster_was(folder):
    rows = (0, "b", "", 3), (1.05, "a", "", 3), (2, "a", "", 3), (4, "a", "", 0), (5, "a", "yes", 0), (6.4, "c", "", 2)
    words, warnings = text(folder, *names(folder, *rows))
    assert words == "b a a a a 1 2 3"
    assert "0 (b / a)" in warnings and "these names are left out: c" in warnings


def test_the_lexicon_gives_names_and_a_table_comes_on_top(folder):
    corpus = Corpus.find(folder / "audio")
    write_lexicon(folder / "lexicon.tsv", TOKENS, np.zeros(4), corpus, names={0: "007", 1: "-ka"})
    assert text(folder)[0] == "007 007 007 007 -ka -ka 2 3"
    assert text(folder, *names(folder, (1, "'007", "yes", 9), (4, "b", "", 9)))[0] == "007 0 007 007 b b 2 3"
    write_lexicon(folder / "mine.tsv", replace(TOKENS, start=TOKENS.start + 0.4), np.zeros(4), corpus, names={2: "c"})
    assert text(folder, "--names", folder / "mine.tsv")[0] == "007 007 007 007 -ka -ka c 3"


def test_only_new_audio_is_named_by_number(folder):
    words, warnings = text(folder, *names(folder, (0, "a", "", 1), (1, "a", "yes", 1), utterance="talk"))
    assert words == "0 0 0 0 a a 2 3" and "cluster numbers are used" in warnings
    (folder / "run.json").touch()  # a run of the same audio, found from the folder above
    assert text(folder, "--names", folder / "names.tsv")[0] == "a 0 a a 1 1 2 3"
    flags = "--format", "text", "--out", folder, *names(folder, (0, "a", "", 1), utterance="other")
    assert "matches none of the utterances" in refusal("export", folder, *flags)


def test_segment_hands_on_the_names_and_suggestions_of_its_run(run, tiny, tmp_path):
    taught, audio = shutil.copytree(run, tmp_path / "run"), next((tiny / "audio").iterdir())
    files.save(taught / "model.pt", files.load(taught / "model.pt") | {"names": {n: f"=w{n}" for n in range(200)}})
    spelled = {str(number): Suggestion("wasi", "casa", 0.5) for number in range(200)}
    write_labels(taught / "lexicon.tsv", {}, spelled)
    (taught / "word_list.tsv").write_text("word\tgloss\nwasi\tcasa\n")
    for _ in range(2):
        cli("segment", taught, audio, "--out", tmp_path / "new")
    assert text(tmp_path / "new")[0].startswith("=w") and read_suggestions(tmp_path / "new" / "lexicon.tsv") == spelled
    assert (tmp_path / "new" / "word_list.tsv").read_text() == (taught / "word_list.tsv").read_text()
    (tmp_path / "new" / "lexicon.tsv").write_text("cluster\tname\n0\tmine\n")
    assert "may be your edits" in refusal("segment", taught, audio, "--out", tmp_path / "new")


ODD = '<ماء> & "a/b"'


def lift(folder, out, *flags):
    cli("export", folder, "--format", "lift", "--out", folder / out, *flags)
    return ElementTree.parse(folder / out / "lexicon.lift").getroot()


def test_lift_keeps_the_rules_of_its_schema(folder):
    root = lift(folder, "out", *names(folder, (0, ODD, "", 0), (4, "a\x01b", "", 1)))
    assert (root.tag, root.get("version"), len(root)) == ("lift", "0.13", 2)
    assert_valid(root)
    assert all(re.fullmatch(r"[a-z0-9-]+\.wav", media.get("href")) for media in root.iter("media"))


def test_lift_has_an_entry_for_each_name_with_its_clips(folder):
    flags = "--language", "MDW", *names(folder, (3, ODD, "", 0), (2, ODD, "yes", 0), (6, ODD, "", 2), (7, "é", "", 3))
    root, source = lift(folder, "out", *flags), soundfile.read(folder / "audio" / "ana" / "talk.wav")[0]
    assert [entry.findtext("lexical-unit/form[@lang='mdw']/text") for entry in root] == [ODD, "é"]
    clips = [media.get("href") for media in root[0].iter("media")]
    assert root[0].findtext("lexical-unit/form[@lang='mdw-Zxxx-x-audio']/text") == clips[0]
    for clip, at in zip(clips, (3, 6, 1), strict=True):  # those that the user named come first
        samples, rate = soundfile.read(folder / "out" / "audio" / clip)
        np.testing.assert_allclose(samples, source[at * rate : round((at + 0.5 + at / 100) * rate)], atol=0.005)
    again = lift(folder, "again", "--language", "mdw", *names(folder, (0, "é", "", 0)))
    assert again[0].get("guid") == root[1].get("guid") != root[0].get("guid")


def test_lift_refuses_and_writes_nothing(folder):
    command, flags = ("export", folder, "--format", "lift", "--out", folder / "out"), names(folder, (0, "a", "", 0))
    assert "has a name" in refusal(*command)
    for tag in ("Mboshi", "", "en-Zxxx-x-audio", "en_GB"):
        assert f"'{tag}' is not the tag" in refusal(*command, *flags, "--language", tag)
    audio = (folder / "audio" / "ana" / "talk.wav").rename(folder / "moved.wav")
    assert "talk.wav has moved" in refusal(*command, *flags)
    write_audio(folder / "audio" / "ana" / "talk.wav")
    assert "is not as long" in refusal(*command, *flags) and not (folder / "out").exists()
    audio.replace(folder / "audio" / "ana" / "talk.wav")
    cli(*command, *flags)
    (folder / "out" / "lexicon.lift").write_text("mine")
    assert "may hold your edits" in refusal(*command, *flags)


def test_the_tag_for_audio():
    assert writing_systems("qaa-x-kal") == ("qaa-x-kal", "qaa-Zxxx-x-kal-audio")
    assert writing_systems("sr-latn-rs-fonipa-x-etic") == ("sr-Latn-RS-fonipa-x-etic", "sr-Zxxx-RS-x-audio")

import pytest

from tests.helpers import burst, refusal, write_audio
from torchseg import Segmentation
from torchseg.corpus import Corpus
from torchseg.corpus.annotations.alignments import read_words
from torchseg.corpus.annotations.names import match_names
from torchseg.errors import TorchsegError


def test_names_match_by_full_id_or_a_unique_stem():
    ids = ["ana/1", "kim/1", "kim/2"]
    assert match_names(["ana/1", "2", "3"], ids, "file") == {"ana/1": "ana/1", "2": "kim/2"}
    with pytest.raises(TorchsegError, match="'1' could mean ana/1 or kim/1"):
        match_names(["1"], ids, "file")


@pytest.fixture
def place(tmp_path):
    write_audio(tmp_path / "take.wav", burst(seconds=9))
    (tmp_path / "wav.scp").write_text("reel take.wav\n")
    (tmp_path / "segments").write_text("u1 reel 0.5 4\nu2 reel 5 9\n")

    def place(text):
        (tmp_path / "words.wrd").write_text(text)
        return list(read_words(tmp_path / "words.wrd", None, Corpus.find(tmp_path).utterances))

    return place


@pytest.mark.parametrize(
    "text", ["take 1 2 a\ntake 6 7 b", "reel 1 2 a\nreel 6 7 b", "u1 1 2 a\nu2 6 7 b", "u1 0.5 1.5 a\nu2 1 2 b"]
)
def test_words_by_file_recording_or_utterance_on_either_clock(text, place, caplog):
    assert place(text) == [("u1", 1, 2, "a"), ("u2", 6, 7, "b")] and not caplog.text


def test_times_that_fit_both_clocks_or_neither(place, caplog):
    assert place("u1 1 2 a") == [("u1", 1, 2, "a")]
    assert "may count from the start of the file or of the utterance" in caplog.text
    for name in ("u1", "take"):
        with pytest.raises(TorchsegError, match="give seconds"):
            place(f"{name} 250 500 milliseconds")


def test_words_between_utterances_are_counted(place, caplog):
    assert len(place("take 1 2 a\ntake 4.2 4.8 b")) == 1 and "left out 1 word outside" in caplog.text


def test_segments_alone_are_not_scored_against_another_clock(tmp_path):
    Segmentation.of([("u2", 6, 7, 0)]).write(tmp_path / "segments.tsv")
    (tmp_path / "words.wrd").write_text("u2 1 2 b")
    assert "different clocks" in refusal("evaluate", tmp_path, "--alignments", tmp_path / "words.wrd")

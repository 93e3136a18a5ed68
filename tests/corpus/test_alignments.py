import pytest

from tests.helpers import burst, write_audio
from torchseg import Segmentation
from torchseg.corpus import Corpus
from torchseg.corpus.alignments import match_names, read_alignments, words_of_corpus
from torchseg.errors import TorchsegError

WORDS = [("take", 0.25, 0.5, 'say"ŋá"'), ("take", 0.5, 1.0, "7")]
INTERVALS = [(0, 0.25, ""), (0.25, 0.5, 'say""ŋá""'), (0.5, 1, "7")]
HEAD = 'File type = "ooTextFile"\nObject class = "TextGrid"\n\n'


def long_grid(*tiers):
    text = f"{HEAD}xmin = 0 \nxmax = 1 \ntiers? <exists> \nsize = {len(tiers)} \nitem []: \n"
    for number, name in enumerate(tiers, 1):
        text += f'  item [{number}]:\n    class = "IntervalTier" \n    name = "{name}" \n    xmin = 0 \n    xmax = 1 \n'
        text += "    intervals: size = 3 \n"
        for row, (start, end, label) in enumerate(
            INTERVALS if name != "phones" else [(a, b, "p") for a, b, _ in INTERVALS], 1
        ):
            text += f'    intervals [{row}]:\n      xmin = {start} \n      xmax = {end} \n      text = "{label}" \n'
    return text


SHORT = f'{HEAD}0\n1\n<exists>\n1\n"IntervalTier"\n"mots"\n0\n1\n3\n' + "".join(
    f'{a}\n{b}\n"{w}"\n' for a, b, w in INTERVALS
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.wrd", 'take 0 0.25 SIL\ntake\t0,25 0.5 say"ŋá"\n\ntake 0.5 1 7'),
        ("a.CTM", ';; comment\ntake 1 0.25 0.25 say"ŋá" 0.9\ntake A 0.5 0.5 7\n'),
        ("take.TextGrid", long_grid("phones", "Words")),
        ("take.textgrid", SHORT),
    ],
)
def test_formats(name, text, newline, encoding, tmp_path):
    (tmp_path / name).write_text(text, encoding, newline=newline)
    assert list(read_alignments(tmp_path / name)) == WORDS


def test_a_folder_of_textgrids_and_a_named_tier(tmp_path):
    (tmp_path / "ana").mkdir()
    (tmp_path / "ana" / "take.TextGrid").write_text(long_grid("phones", "ortho"))
    assert list(read_alignments(tmp_path, "ortho")) == [("ana/take", *word[1:]) for word in WORDS]
    with pytest.raises(TorchsegError, match=r"choose the word tier.*ortho"):
        read_alignments(tmp_path)


@pytest.mark.parametrize("label", ["item [2]:", 'intervals [9]: xmin = 4 ""x""', '""IntervalTier""', "two\nlines ! 3"])
@pytest.mark.parametrize("text", [long_grid("words"), SHORT])
def test_labels_that_look_like_the_format(label, text, tmp_path):
    (tmp_path / "take.TextGrid").write_text(text.replace('say""ŋá""', label))
    assert read_alignments(tmp_path).cluster.tolist() == [label.replace('""', '"'), "7"]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.wrd", "take 0 1 yes\n0 1600 no\n", "line 2: expected"),
        ("a.wrd", "\n", "found no words"),
        ("a.ctm", "take 1 -2 1 yes\n", "not a time"),
        ("a.TextGrid", "hello", "not a TextGrid"),
        ("a.TextGrid", SHORT.removesuffix('0.5\n1\n"7"\n'), "cut off"),
    ],
)
def test_bad_files_name_the_cause(name, text, message, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(TorchsegError, match=f"{name}.*{message}"):
        read_alignments(tmp_path / name)


def test_names_with_spaces_and_digits(tmp_path):
    (tmp_path / "a.wrd").write_text("take 2 0.5 1 yes\nday 1/take 3 1 2.5 new york\n")
    assert list(read_alignments(tmp_path / "a.wrd")) == [
        ("take 2", 0.5, 1, "yes"),
        ("day 1/take 3", 1, 2.5, "new york"),
    ]


def test_names_match_by_full_id_or_a_unique_stem():
    ids = ["ana/1", "kim/1", "kim/2"]
    assert match_names(["ana/1", "2", "3"], ids, "file") == {"ana/1": "ana/1", "2": "kim/2"}
    with pytest.raises(TorchsegError, match="'1' could mean ana/1 or kim/1"):
        match_names(["1"], ids, "file")


def test_words_of_a_whole_file_go_to_its_utterances(tmp_path):
    write_audio(tmp_path / "take.wav", burst(seconds=2))
    (tmp_path / "list.csv").write_text("utterance,path,start,end\nu1,take.wav,0,0.5\nu2,take.wav,0.5,2\n")
    corpus = Corpus.find(tmp_path / "list.csv")
    assert words_of_corpus(Segmentation.of(WORDS), corpus, "file").utterance.tolist() == ["u1", "u2"]
    with pytest.raises(TorchsegError, match="give seconds"):
        words_of_corpus(Segmentation.of([("u1", 250, 500, "milliseconds")]), corpus, "file")

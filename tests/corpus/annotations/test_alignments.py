import struct

import pytest
from pympi import Eaf

from torchseg.corpus.annotations.alignments import read_alignments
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
CHRONOLOGICAL = '"Praat chronological TextGrid text file"\n0 1 ! Time domain.\n1 ! Number of tiers.\n'
CHRONOLOGICAL += '"IntervalTier" "a" 0 1\n' + "".join(f'\n! a:\n1 {a} {b}\n"{w}"\n' for a, b, w in INTERVALS)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.wrd", 'take 0 0.25 SIL\ntake\t0,25 0.5 say"ŋá"\n\ntake 0.5 1 7'),
        ("a.CTM", ';; comment\ntake 1 0.25 0.25 say"ŋá" 0.9\ntake A 0.5 0.5 7\n'),
        ("take.TextGrid", long_grid("phones", "Words")),
        ("take.textgrid", SHORT),
        ("take.TextGrid", CHRONOLOGICAL),
        (
            "a.csv",
            'File;Start (ms);Duration (ms);Word\ntake;0;250;sp\ntake;250;250;say"ŋá"\ntake;500;500;7\nTotal;;1000;',
        ),
    ],
)
def test_formats(name, text, newline, encoding, tmp_path):
    (tmp_path / name).write_text(text, encoding, newline=newline)
    assert list(read_alignments(tmp_path / name)) == WORDS


def test_a_folder_of_textgrids_and_a_named_tier(tmp_path):
    (tmp_path / "ana").mkdir()
    (tmp_path / "ana" / "take.TextGrid").write_text(long_grid("phones", "ortho"))
    assert list(read_alignments(tmp_path, "ortho")) == [("ana/take", *word[1:]) for word in WORDS]
    assert len(read_alignments(tmp_path)) == 2  # phones are no words
    (tmp_path / "ana" / "take.TextGrid").write_text(long_grid("ipa", "ortho"))
    for tier in (None, "orto"):
        with pytest.raises(TorchsegError, match=r"choose the word tier.*ortho"):
            read_alignments(tmp_path, tier)


def binary_grid(tiers, start=0.0):
    """As Praat's manual describes it, with a point tier first."""

    def text(label):
        ascii = label.isascii()
        return (
            b"\xff\xff" * (not ascii) + struct.pack(">H", len(label)) + label.encode("ascii" if ascii else "utf-16-be")
        )

    data = b"ooBinaryFile\x08TextGrid" + struct.pack(">ddBi", start, 1, 1, len(tiers) + 1)
    data += b"\x08TextTier" + text("bell") + struct.pack(">ddid", start, 1, 1, 0.5) + text("ding")
    for name, intervals in tiers.items():
        data += b"\x0cIntervalTier" + text(name) + struct.pack(">ddi", start, 1, len(intervals))
        data += b"".join(struct.pack(">dd", first, last) + text(label) for first, last, label in intervals)
    return data


def test_a_binary_textgrid_that_starts_before_zero(tmp_path):
    intervals = [(-0.5, -0.1, ""), (-0.1, 0.25, "ŋá𝄞"), (0.25, 1, "b")]
    (tmp_path / "take.TextGrid").write_bytes(binary_grid({"words": intervals}, -0.5))
    assert list(read_alignments(tmp_path)) == [("take", 0, 0.25, "ŋá𝄞"), ("take", 0.25, 1, "b")]


@pytest.mark.parametrize("names", [("A - words", "B - words"), ("words@ana", "words@kim"), ("ana", "kim")])
def test_a_tier_for_each_speaker(names, tmp_path):
    tiers = dict(zip(names, ([(0, 0.5, "yes"), (0.5, 1, "sil")], [(0, 0.5, "sp"), (0.5, 1, "no")]), strict=True))
    (tmp_path / "take.TextGrid").write_bytes(binary_grid(tiers | {"A - phones": [(0, 0.5, "j")]}))
    assert read_alignments(tmp_path).cluster.tolist() == ["yes", "no"]
    assert read_alignments(tmp_path, names[1]).cluster.tolist() == ["no"]


def write_elan(path):
    document = Eaf()
    document.add_linked_file("file:///take.wav", mimetype="audio/x-wav", time_origin=250)
    document.add_linguistic_type("gloss", "Symbolic_Association", timealignable=False)
    document.add_tier("words", part="ana")
    for start, end, word in ((0, 250, 'say"ŋá"'), (250, 750, "7"), (750, 800, "spn")):
        document.add_annotation("words", start, end, word)
    for tier, labels in {"english": ["seven"], "morphs": ["se", "ven"]}.items():
        document.add_tier(tier, "gloss", "words")
        for label in labels:
            document.add_ref_annotation(tier, "words", 500, label)
    document.to_file(str(path))
    return path


def test_elan_on_the_clock_of_its_media(tmp_path):
    write_elan(tmp_path / "take.eaf")
    assert list(read_alignments(tmp_path)) == WORDS
    assert list(read_alignments(tmp_path, "english")) == [("take", 0.5, 1, "seven")]
    with pytest.raises(TorchsegError, match=r"'se' on the tier 'morphs'.*no times of its own"):
        read_alignments(tmp_path, "morphs")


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

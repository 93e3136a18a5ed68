import pytest

from torchseg import TorchsegError
from torchseg.corpus.annotations.word_lists import keep_word_list, kept_word_list, read_word_list


def form(text, language="qu", tag="form"):
    return f'<{tag} lang="{language}"><text>{text}</text></{tag}>'


def entry(number, forms, rest="", kind="stem", attributes=""):
    ids = f'id="e{number}" guid="00000000-0000-4000-8000-{number:012}" {attributes}'
    return f'<entry {ids}><lexical-unit>{forms}</lexical-unit><trait name="morph-type" value="{kind}"/>{rest}</entry>'


def sense(name, gloss, rest=""):
    return f'<sense id="{name}">{form(gloss, "es", "gloss")}{rest}</sense>'


ENTRIES = [
    entry(0, form("ˈwasi", "qu-fonipa") + form("wasi") + form("w.wav", "qu-Zxxx-x-audio"), sense("s0", "casa")),
    entry(1, form("killa"), sense("s1", "luna"), attributes='order="1" dateModified="2020-01-01T00:00:00Z"'),
    entry(2, form("killa"), sense("s2", "pereza"), attributes='order="2"'),
    entry(3, form("miku"), f"<citation>{form('mikuna')}</citation>" + sense("s3", "comer"), "bound root"),
    entry(4, form("n\u0303<span lang='qu'>an</span>"), f"<variant>{form('ñambi')}</variant>"),
    entry(5, form("pak"), f"<citation>{form('pak')}</citation><variant>{form('pa')}</variant>", "suffix"),
    entry(6, form("-ta")),
    entry(7, form("gone"), attributes='dateDeleted="2020-01-01T00:00:00Z"'),
    entry(8, form("yaku"), f'<sense id="s8"><definition>{form("agua", "es")}</definition></sense>'),
]
LIFT = f'<?xml version="1.0" encoding="UTF-8"?>\n<lift version="0.13">{"".join(ENTRIES)}</lift>'


def written(folder, text, name="words.txt", encoding="utf-8"):
    (folder / name).write_text(text, encoding)
    return folder / name


@pytest.mark.parametrize(("name", "encoding"), [("a.lift", "utf-8"), ("a.xml", "utf-8-sig"), ("a.LIFT", "utf-16")])
def test_lift_gives_the_forms_that_are_spoken_alone(name, encoding, tmp_path, caplog):
    caplog.set_level("INFO", "torchseg")
    words = read_word_list(written(tmp_path, LIFT, name, encoding))
    assert [own.word for own in words] == ["wasi", "killa", "killa", "mikuna", "ñan", "ñambi", "yaku", "ˈwasi"]
    assert "left out 3 of its 9 entries" in caplog.text
    assert [own.entry for own in words] == [0, 1, 2, 3, 4, 4, 8, 0]
    assert [own.word for own in words if own.is_variant] == ["ñambi"]
    assert [own.meanings for own in words[1:3] + words[6:7]] == [["luna"], ["pereza"], ["agua"]]


@pytest.mark.parametrize(
    ("text", "glosses"),
    [
        ("# mine\nwasi\n\n-ta\nn\u0303an \r\nform\n", []),
        ('Words\n"wasi"\nñan\nform\n', []),
        ('"wasi";;\nñan;;\n;;\nform;;\n', []),
        ("My list\nNo;Lexeme Form;Meaning\n1;wasi;casa, hogar\n2;ñan;\n3;;nada\n4;form;\n", ["casa, hogar"]),
    ],
)
def test_lists_and_tables(text, glosses, tmp_path):
    words = read_word_list(written(tmp_path, text))
    assert [own.word for own in words] == ["wasi", "ñan", "form"] and words[0].meanings == glosses


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\n", "found no words"),
        ("wasi\tcasa\n", "line 1: 'wasi\tcasa' has several cells"),
        ("\\lx wasi\n", "Toolbox"),
        (LIFT[:-20], "cut off or damaged"),
        ('<?xml version="1.0"?><lift-ranges/>', "it holds <lift-ranges>"),
    ],
)
def test_bad_lists_are_refused(text, cause, tmp_path):
    with pytest.raises(TorchsegError, match=rf"words\.txt.*{cause}"):
        read_word_list(written(tmp_path, text))


def test_the_kept_list_reads_the_same_and_replaces_an_earlier_one(tmp_path):
    assert kept_word_list(tmp_path / "run") is None
    for text in (LIFT, "word,gloss\nwasi,=casa\nñan,\n", LIFT):
        keep_word_list(source := written(tmp_path, text), tmp_path / "run")
        keep_word_list(kept_word_list(tmp_path / "run"), tmp_path / "run")
        assert read_word_list(kept_word_list(tmp_path / "run")) == read_word_list(source)
        assert len(list((tmp_path / "run").iterdir())) == 1


def test_one_stray_nul_does_not_garble_the_other_words(tmp_path):
    (path := tmp_path / "words.txt").write_bytes("wa\0si\nñan\nkilla\n\n".encode())
    assert [own.word for own in read_word_list(path)][1:] == ["ñan", "killa"]

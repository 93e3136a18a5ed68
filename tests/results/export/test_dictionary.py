"""Senses, examples, word lists and writing systems in LIFT."""

import re
from xml.etree import ElementTree

from tests.corpus.annotations.test_word_lists import LIFT
from tests.helpers import cli, refusal
from tests.results.export.project import TABLES, TALK, table
from torchseg.corpus.annotations.word_lists import keep_word_list

# The part of LIFT 0.13 that is written: each element's required and optional attributes, and its children.
RULES = {
    "lift": ({"version"}, {"producer"}, "(entry )*"),
    "entry": (set(), {"id", "guid"}, "(lexical-unit )?(pronunciation |sense |note )*"),
    "pronunciation": (set(), set(), "(form |media )*"),
    "media": ({"href"}, set(), "(label )?"),
    "sense": (set(), {"id"}, "(gloss |trait |note |example )*"),
    "example": (set(), {"source"}, "(form |translation )*"),
    "translation": (set(), {"type"}, "(form )*"),
    "trait": ({"name", "value"}, set(), ""),
    "text": (set(), set(), ""),
}
RULES |= dict.fromkeys(("lexical-unit", "label", "note"), (set(), set(), "(form )*"))
RULES |= dict.fromkeys(("form", "gloss"), ({"lang"}, set(), "text "))


def assert_valid(root):
    for node in root.iter():
        required, optional, children = RULES[node.tag]
        assert required <= set(node.attrib) <= required | optional
        assert re.fullmatch(children, "".join(f"{child.tag} " for child in node))
        assert node.tag == "text" or not (node.text or "").strip()
        assert len({form.get("lang") for form in node.findall("form")}) == len(node.findall("form"))
    ids = [node.get("id") for node in root.iterfind(".//*[@id]")]
    assert len(ids) == len(set(ids))


def lift(run, *flags, out="out"):
    said = cli("export", run, "--format", "lift", "--out", run.parent / out, *flags).err
    return ElementTree.parse(run.parent / out / "lexicon.lift").getroot(), said


def texts(node, path):
    return ["".join(own.itertext()) for own in node.findall(f"{path}/text")]


def by_word(root):
    return {texts(entry, "lexical-unit/form")[0]: entry for entry in root.findall("entry")}


def with_list(run, text=LIFT):
    (path := run.parent / "mine.lift").write_text(text, "utf-8")
    keep_word_list(path, run)
    path.unlink()


def test_senses_have_glosses_and_an_example(field_run):
    root, said = lift(field_run, "--language", "qu", "--gloss_language", "ES")
    assert_valid(root)
    killa, wasi = (entry.find("sense") for entry in root)
    assert texts(wasi, "gloss[@lang='es']") == ["vivienda"] and [node.tag for node in wasi] == ["gloss", "example"]
    assert texts(killa, "gloss") == ["luna?"] and killa.find("trait").attrib == {"name": "status", "value": "Unchecked"}
    assert texts(wasi, "example/form[@lang='qu']") == ["Wasi, killa."] and "--gloss_language" not in said
    assert texts(wasi, "example/translation/form[@lang='es']") == ["La casa y la luna."]


def test_an_accepted_gloss_keeps_its_sense_and_a_second_gloss_gets_another(field_run, tmp_path):
    first, said = lift(field_run)
    assert "labelled as 'en'" in said
    rows = f"{TALK}|1.5|2|killa||mes", f"{TALK}|5|5.5|killa||pereza"
    names = table(tmp_path / "names.tsv", "utterance|start|end|name|wrong|gloss", *rows)
    killa = lift(field_run, "--names", names, out="again")[0][0]
    assert texts(killa, "sense/gloss") == ["mes", "pereza"] and killa.find("sense/trait") is None
    assert killa.find("sense").get("id") == first.find("entry/sense").get("id")
    assert [len(sense.findall("example")) for sense in killa.findall("sense")] == [1, 0]


def test_suggested_spellings_are_marked_and_need_their_confidence(field_run):
    entries = by_word(root := lift(field_run, "--suggestions", 0.5)[0])
    assert_valid(root)
    assert list(entries) == ["killa", "wasi", "ñàn"] and entries["wasi"].find("note") is None
    assert texts(entries["ñàn"], "note/form") == [
        "Unchecked: torchseg suggested this spelling, with a confidence of 0.80."
    ]
    assert by_word(lift(field_run, "--suggestions", 0, out="all")[0])["yaku"].find("sense/trait") is not None
    table(field_run / "lexicon.tsv", *TABLES["lexicon"][::3])
    assert "confidence of 0.9" in refusal("export", field_run, "--format=lift", "--out", field_run, "--suggestions=0.9")


def test_entries_of_the_word_list_keep_their_ids_and_content(field_run, tmp_path):
    table(field_run / "lexicon.tsv", *TABLES["lexicon"][:3], "2||ñan|camino|0.8", "3||mikuna|beber|0.7", "4|Yaku|||")
    table(field_run / "examples.tsv", *(line.replace("vivienda", "Casa") for line in TABLES["examples"]))
    with_list(field_run, LIFT.replace("luna", "mes").replace("pereza", "luna llena, luna"))
    root, said = lift(field_run.rename(tmp_path / "moved"), "--suggestions", 0.5)
    entries, before = {own.get("id"): own for own in root}, {own.get("id"): own for own in ElementTree.XML(LIFT)}
    assert set(entries) == {"e0", "e2", "e3", "e4", "e8"} and "homographs" not in said and "--" not in said
    for name, entry in entries.items():
        assert before[name].attrib.items() < entry.attrib.items() and entry.get("dateModified") > "2021"
        assert entry.find("pronunciation/media") is not None and entry.find("note") is None
        assert name == "e4" or [sense.get("id") for sense in entry.findall("sense")] == [f"s{name[1]}"]
    assert texts(entries["e0"], "lexical-unit/form") == ["ˈwasi", "wasi", "w.wav"]
    assert texts(entries["e0"], "sense/gloss") == ["casa"] and texts(entries["e3"], "sense/gloss") == ["comer"]
    assert texts(entries["e2"], "sense/example/translation/form[@lang='es']") == ["La casa y la luna."]
    assert texts(entries["e2"], "lexical-unit/form[@lang='qu-Zxxx-x-audio']")[0].startswith("killa-")
    assert texts(entries["e4"], "lexical-unit/form") == ["n\u0303an"] and texts(entries["e4"], "sense/gloss") == [
        "camino?"
    ]


def test_homographs_that_nothing_tells_apart(field_run):
    with_list(field_run, LIFT.replace("luna", "mes"))
    root, said = lift(field_run, "--language", "quz")
    assert root[0].get("id") == "e1" and root[0].find("sense/example") is None
    assert "the first of each was taken: killa" in said and "the word list is written in qu" in said
    assert texts(root[1], "sense/gloss") == ["casa", "vivienda"]


def test_a_dictionary_given_back_as_the_word_list_gains_nothing_twice(field_run, tmp_path):
    first = lift(field_run, "--suggestions", 0)[0]
    second = lift(field_run, "--suggestions", 0, "--word_list", tmp_path / "out" / "lexicon.lift", out="again")[0]
    for entry in second:
        del entry.attrib["dateModified"]
    assert ElementTree.tostring(first) == ElementTree.tostring(second)


def test_a_table_of_words_gives_its_glosses(field_run, tmp_path):
    words = table(tmp_path / "words.tsv", "word|gloss", "killa|pereza", "killa|luna", "yaku|agua")
    entries = by_word(root := lift(field_run, "--word_list", words, "--suggestions", 0)[0])
    assert_valid(root)
    assert texts(entries["killa"], "sense/gloss") == ["pereza", "luna"] and texts(entries["yaku"], "sense/gloss") == [
        "agua"
    ]
    assert [len(sense.findall("example")) for sense in entries["killa"].findall("sense")] == [0, 1]


def test_every_writing_system_has_its_file(field_run, tmp_path):
    table(field_run / "lexicon.tsv", "cluster|name|gloss", "0|ماء|agua")
    root = lift(field_run, "--language", "qaa-Arab-EC-x-mine", "--gloss_language", "es")[0]
    files = {path.stem: ElementTree.parse(path) for path in (tmp_path / "out" / "WritingSystems").glob("*.ldml")}
    assert set(files) == {node.get("lang") for node in root.iterfind(".//*[@lang]")} and len(files) == 4
    for tag, file in files.items():
        assert "-".join(node.get("type") for node in file.findall("identity/*[@type]")) == tag
        assert file.find("special/{urn://palaso.org/ldmlExtensions/v1}version").get("value") == "2"
        assert (file.find("layout/orientation") is not None) == ("Arab" in tag)
    assert "--gloss_language: 'Spanish'" in refusal(
        "export", field_run, "--format=lift", "--out=x", "--gloss_language=Spanish"
    )

from dataclasses import replace

import pytest
from pympi import Eaf

from tests.helpers import write_audio
from torchseg import TorchsegError
from torchseg.corpus import Corpus
from torchseg.corpus.annotations.examples import read_examples
from torchseg.corpus.annotations.translations import read_translations

TEXTS = [("ana/one", 0, 9, "Ima ninki, ñaña?"), ("ana/two", 0, 9, "ari")]
SENTENCES = [(1, 3, "ima ninki ñaña"), (4, 7, "kayman shamuy ari")]
WORDS = [(1, 1.5, "ima"), (1.5, 2.2, "ninki"), (2.2, 3, "ñaña")]
MEANINGS = [(1, 3, "what do you say"), (4, 7, "yes come over here")]


@pytest.fixture
def utterances(tmp_path):
    for name in ("one", "two", "three"):
        write_audio(tmp_path / "ana" / f"{name}.wav", [0.0] * 72_000, 8000)
    return Corpus.find(tmp_path).utterances


def elan(path, tiers):
    document = Eaf()
    for name, intervals in tiers.items():
        document.add_tier(name)
        for start, end, label in intervals:
            document.add_annotation(name, round(1000 * start), round(1000 * end), label)
    document.to_file(str(path))
    return document


def read(path, utterances, tier=None):
    found = read_examples(path, tier, utterances)
    return [word[1:] for word in found.words], [sentence[1:] for sentence in found.sentences]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("text", "one Ima ninki, ñaña?\r\n\r\ntwo   ari\r\nthree\r\n"),
        ("a.tsv", "ana/one\tIma ninki, ñaña?\nana/two\tari\n"),
        ("a.csv", 'Utterance,Speaker,Transcript\none,ana,"Ima ninki, ñaña?"\ntwo,ana,ari\nthree,ana,\n'),
        ("a.tsv", "client_id\tpath\tsentence\nx\tana/one.wav\tIma ninki, ñaña?\nx\tana/two.wav\tari\n"),
        ("a.csv", "file;text\nmoved/ana/one.wav;Ima ninki, ñaña?\nmoved/ana/two.wav;ari\n"),
    ],
)
def test_texts_of_whole_utterances(name, content, encoding, utterances, tmp_path):
    (tmp_path / name).write_bytes(content.encode(encoding))
    found = read_examples(tmp_path / name, None, utterances)
    assert list(found.sentences) == TEXTS and not found.words


def test_a_sentence_with_commas_is_no_header(utterances, tmp_path):
    (tmp_path / "text").write_text("one well, from the start, audio, to the end\n")
    assert read(tmp_path / "text", utterances) == ([], [(0, 9, "well, from the start, audio, to the end")])


def test_a_folder_of_texts_and_a_kaldi_folder(utterances, tmp_path):
    (tmp_path / "ana" / "one.lab").write_text("Ima ninki,\nñaña?\n", "utf-8")
    (tmp_path / "ana" / "two.txt").write_text("ari", "utf-8")
    assert list(read_examples(tmp_path, None, utterances).sentences) == TEXTS
    (tmp_path / "text").write_text("two ari\n")
    assert list(read_examples(tmp_path, None, utterances).sentences) == TEXTS[1:]


@pytest.mark.parametrize(("column", "name"), [("path", "ana/one.wav"), ("utterance", "one"), ("file", "one")])
def test_sentences_with_times_in_a_table(column, name, utterances, tmp_path):
    rows = [(column, "from", "to", "text"), *((name, *sentence) for sentence in SENTENCES)]
    (file := tmp_path / "a.tsv").write_text("".join("\t".join(map(str, row)) + "\n" for row in rows), "utf-8")
    assert read(file, utterances) == ([], SENTENCES)


def test_word_times_in_a_text_file_are_still_words(utterances, tmp_path):
    (file := tmp_path / "a.txt").write_text("one 1 1.5 ice cream\none 2 2.5 to eat\n")
    assert read(file, utterances) == ([(1, 1.5, "ice cream"), (2, 2.5, "to eat")], [])


@pytest.mark.parametrize(
    ("tiers", "expected"),
    [
        ({"ref@MB": [(1, 3, "t.1")], "tx@MB": SENTENCES, "ft@MB": MEANINGS}, ([], SENTENCES)),
        ({"Transcription": SENTENCES, "Phrase Free Translation": MEANINGS}, ([], SENTENCES)),
        (
            {"A_phrase-txt-qaa": SENTENCES[:1], "B_phrase-txt-qaa": SENTENCES[1:], "A_phrase-gls-en": MEANINGS},
            ([], SENTENCES),
        ),
        ({"Kichwa": SENTENCES, "ft": MEANINGS}, ([], SENTENCES)),
        ({"text": SENTENCES, "words": WORDS}, (WORDS, SENTENCES[1:])),
        ({"text": SENTENCES, "words": []}, ([], SENTENCES)),
        ({"text": WORDS}, (WORDS, [])),
        ({"gloss": WORDS}, (WORDS, [])),
    ],
)
def test_the_usual_tiers_are_found(tiers, expected, utterances, tmp_path):
    elan(tmp_path / "one.eaf", tiers)
    elan(tmp_path / "two.eaf", {"tx": [], "ft": MEANINGS})
    assert read(tmp_path, utterances) == expected


def test_two_transcriptions_need_a_choice(utterances, tmp_path):
    elan(file := tmp_path / "one.eaf", {"phrase-txt-qaa": SENTENCES, "phrase-txt-ipa": MEANINGS})
    with pytest.raises(TorchsegError, match=r"one\.eaf: choose the tier of sentences"):
        read(file, utterances)
    assert read(file, utterances, "phrase-txt-qaa") == ([], SENTENCES)


@pytest.mark.parametrize("tier", [None, "words"])
def test_a_symbolic_word_tier_gives_sentences(tier, utterances, tmp_path):
    document = elan(tmp_path / "first.eaf", {"text": [*SENTENCES, (8, 9, "ari")]})
    document.add_linguistic_type("word", "Symbolic_Subdivision", False)
    document.add_tier("words", "word", "text")
    for parent, (_, _, text, _) in document.tiers["text"][0].items():
        names = [None, *(document.generate_annotation_id() for _ in text.split())]
        for before, name, word in reversed(list(zip(names, names[1:], text.split(), strict=False))):
            document.tiers["words"][1][name] = parent, word, before, None
    document.to_file(str(tmp_path / "one.eaf"))
    assert read(tmp_path / "one.eaf", utterances, tier) == ([], [*SENTENCES, (8, 9, "ari")])


def test_a_word_tier_that_is_partly_aligned(utterances, tmp_path):
    document = elan(tmp_path / "first.eaf", {"words": WORDS})
    slots = [document.generate_ts_id(time) for time in (4000, None, None, 7000)]
    for start, end, word in zip(slots, slots[1:], SENTENCES[1][2].split(), strict=False):
        document.tiers["words"][0][document.generate_annotation_id()] = start, end, word, None
    document.to_file(str(tmp_path / "one.eaf"))
    assert read(tmp_path / "one.eaf", utterances) == (WORDS, SENTENCES[1:])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("one\ntwo\n", "found no words"),
        ("id,text\n", "found no words"),
        ("one a\none b\n", "line 2: 'one' is listed twice"),
        ("id,text\none,a\none,b\n", "line 3: 'one' is listed twice"),
        ("id,text\n,a\n", "line 2: the utterance is missing"),
        ("four a b\n", "matches none of the utterances"),
        ("talk a b\n", "'talk' holds several utterances"),
    ],
)
def test_mistakes_are_named(content, message, utterances, tmp_path):
    (tmp_path / "a.txt").write_text(content)
    with pytest.raises(TorchsegError, match=rf"a\.txt.*{message}"):
        read(tmp_path / "a.txt", [replace(own, recording="talk") for own in utterances])


@pytest.mark.parametrize(
    ("tiers", "wanted"),
    [
        ({"tx@FT": SENTENCES, "ft@FT": MEANINGS}, None),
        ({"Transcription": SENTENCES, "Phrase Free Translation": MEANINGS}, None),
        ({"A_word-gls-en": WORDS, "A_phrase-gls-en": MEANINGS[:1], "B_phrase-gls-en": MEANINGS[1:]}, None),
        ({"fte": MEANINGS, "ftn": SENTENCES}, "fte"),
        ({"Kichwa": SENTENCES, "English": MEANINGS}, "english"),
    ],
)
def test_tiers_of_translations(tiers, wanted, utterances, tmp_path):
    elan(tmp_path / "one.eaf", tiers)
    elan(tmp_path / "two.eaf", {"tx": SENTENCES})
    assert list(read_translations(tmp_path, wanted, utterances)) == [("ana/one", *own) for own in MEANINGS]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('utterance\ttext\ttranslation\none\tari\t"Yes", he said\ntwo\tmana\t\n', (0, 9, "Yes, he said")),
        ("utterance,start,end,translation\none,1,3,yes\none,4,5,\n", (1, 3, "yes")),
        ("path,translation\nana/one.wav,yes\n", (0, 9, "yes")),
    ],
)
def test_tables_of_translations(content, expected, utterances, tmp_path):
    (tmp_path / "a.tsv").write_text(content)
    assert list(read_translations(tmp_path / "a.tsv", None, utterances)) == [("ana/one", *expected)]


def test_translations_that_are_missing_or_in_two_languages(utterances, tmp_path):
    elan(file := tmp_path / "one.eaf", {"fte": MEANINGS, "ftn": SENTENCES})
    (table := tmp_path / "a.tsv").write_text("utterance\ttext\none\tari\n")
    mistakes = (file, None, "choose the translations"), (file, "ftx", "found no translations"), (table, None, "header")
    for path, tier, message in mistakes:
        with pytest.raises(TorchsegError, match=f"{path.name}.*{message}"):
            read_translations(path, tier, utterances)

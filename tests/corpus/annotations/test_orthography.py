import unicodedata

import pytest

from torchseg.corpus.annotations.orthography import GAP, letters_of, words_of_sentences


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("¿Ima ninki, ñaña?", "ima ninki ñaña"),
        (unicodedata.normalize("NFD", "Ọ̀rọ̀: yorùbá."), "ọ̀rọ̀ yorùbá"),
        ("a [laughs] b ((a door)) (both laugh) c <noise>", "a _ b _ c _"),
        ("wa(n)ga xxx 1990 ??? be", "wanga _ be"),
        ("He said: «Go—now…» Then left", "he said go now then left"),
        ("'aina ha'a ka' ‘quoted words’ and 'these too.'", "'aina ha'a ka' quoted words and these too"),
        ("ni-ka=mi ka- ta:ka !xóõ ma3 ni˥˩", "ni-ka=mi ka- ta:ka !xóõ ma3 ni˥˩"),
        ("dijo 'ven aquí'.", "dijo ven aquí"),
        ("ALL IN CAPITALS", "all in capitals"),
        ("İki tSaN", "iki tSaN"),
        ("मैं घर हूँ। ሰላም፡ነው። ماء، بيت؟", "मैं घर हूँ ሰላም ነው ماء بيت"),
        ("... -- !", ""),
    ],
)
def test_words_of_a_sentence(text, words):
    assert words_of_sentences([text]) == [words.replace("_", GAP).split()]


def test_only_proper_names_keep_their_capitals():
    found = words_of_sentences(["Ana sees Rose. Then a rose falls", "Ikoo sees Ana"])
    assert found == [["Ana", "sees", "rose", "then", "a", "rose", "falls"], ["ikoo", "sees", "Ana"]]


@pytest.mark.parametrize(
    ("word", "letters"),
    [
        ("Sώndω", "sωndω"),
        ("ni-ka=ma3˥ː", "nikama"),
        ("haʼa’", "ha'a'"),
        ("ሰላም", "salaame"),
        ("カメ", "kame"),
        ("한", "\u1112\u1161\u11ab"),
        ("क्षि", "कषि"),
    ],
)
def test_letters_are_the_signs_for_sounds(word, letters):
    assert letters_of(word) == list(letters)

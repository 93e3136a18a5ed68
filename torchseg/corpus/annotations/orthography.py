"""The words of a transcribed sentence, and the letters of a word."""

import re
import unicodedata
from collections.abc import Iterable

from torchseg._support.text import canonical

GAP = "[...]"  # stands for a comment, or for speech that the text does not spell
_BRACKETS = r"\(\([^()]*\)\)|\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\}|<[^<>]*>|（[^（）]*）"
_UNCLEAR = re.compile(r"x{3,}|\d.*", re.IGNORECASE)
_APOSTROPHES = "'’‘"
_IN_WORDS = _APOSTROPHES + "-‐=:!?·_~"  # glottal stops, clicks, length and the edges of morphemes
_STOPS = ".!?…:։؟।。"
# Where an apostrophe is a letter, a straight one closes a quotation only after punctuation.
_QUOTED = re.compile(r"(?<!\w)(?:‘([^‘]+?)’|'((?:(?! ').)+?[.,!?])')(?!\w)")
_SYLLABARIES = re.compile(r"(?:ETHIOPIC|VAI|YI) SYLLABLE|CANADIAN SYLLABICS|(?:CHEROKEE|HIRAGANA|KATAKANA) .*LETTER")
# Unicode's combining classes for overlays, nuktas, voicing marks, viramas and Thai and Lao tones. Accents are from 200.
_SILENT_MARKS = {1, 7, 8, 9, 107, 122}


def words_of_sentences(texts: Iterable[str]) -> list[list[str]]:
    """Each sentence's words, without punctuation, and with `GAP` for comments, numerals and unclear speech.

    A word keeps its capital only if it has one inside a sentence, and never comes without. Apostrophes are letters if
    any stands inside a word, and otherwise quotation marks.
    """
    if not re.search(rf"\w[{_APOSTROPHES}]\w", " ".join(texts := list(texts))):
        texts = [re.sub(f"[{_APOSTROPHES}]", '"', text) for text in texts]
    sentences = [_split(text.lower() if text.isupper() else text) for text in texts]
    inside = {word for own in sentences for word, opens in own if not opens}
    written = {word for own in sentences for word, _ in own}

    def usual(word: str) -> str:
        lower = canonical(word.lower().replace("i\u0307", "i"))  # Turkish İ would keep its dot as an accent
        is_capitalised = word[1:] == word[1:].lower() or word.isupper()  # other capitals may stand for sounds
        return lower if is_capitalised and (word not in inside or lower in written) else word

    return [[usual(word) for word, _ in own] for own in sentences]


def _split(text: str) -> list[tuple[str, bool]]:
    """Each word, and whether it opens a sentence or a quotation."""
    text = re.sub(r"(?<=\w)\((\w+)\)|\((\w+)\)(?=\w)", r"\1\2", canonical(text))  # sounds that are hardly spoken
    text = re.sub(rf"{_BRACKETS}|(?<!\S)[?*]{{3,}}(?!\w)", " xxx ", text).replace("--", " ")
    text = _QUOTED.sub(r'"\1\2"', text)
    pieces = "".join(own if _may_be_in_a_word(own) else f" {own} " for own in text).split()
    words, opens = list[tuple[str, bool]](), True
    for piece in pieces:
        word = piece.lstrip(":·_~=").rstrip(":!?·_~=")
        if not any(own.isalnum() for own in word):
            opens |= piece[-1] in f'{_STOPS}"“«„¿¡—'
        elif _UNCLEAR.fullmatch(word) and (word[0] in "xX" or not re.search(r"[^\W\d]", word)):
            words += [(GAP, False)] * (not words or words[-1][0] != GAP)
        else:
            words.append((word, opens))
            opens = piece[-1] in _STOPS
    return words


def _may_be_in_a_word(character: str) -> bool:
    kind = unicodedata.category(character)
    return kind[0] in "LMN" or kind in ("Sk", "Cf") or character in _IN_WORDS


def letters_of(word: str) -> list[str]:
    """The signs that stand for sounds, without case, accents, tone marks and tone numbers. A syllable gives several."""
    letters = list[str]()
    for character in unicodedata.normalize("NFD", word.casefold()):
        name, mark = unicodedata.name(character, ""), unicodedata.combining(character)
        if _SYLLABARIES.match(name):
            letters += name.rpartition(" ")[2].lower()  # Unicode names each by its sound
        elif character in f"{_APOSTROPHES}ʼʻ?":
            letters.append("'")
        elif unicodedata.category(character) in ("Ll", "Lu", "Lo", "Mn", "Mc") or character == "!":
            letters += [character] * (mark < 200 and mark not in _SILENT_MARKS)
    return letters or [word[0]]

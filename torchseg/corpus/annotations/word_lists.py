"""The words that the user already knows: a LIFT dictionary, a table or a plain list."""

import logging
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, fromstring

from torchseg._support.files import replacing, write_text
from torchseg._support.table import format_table, read_table
from torchseg._support.text import canonical, read_bytes, read_lines, read_text
from torchseg.errors import TorchsegError, require

log = logging.getLogger(__name__)
_KEPT_LIFT, _KEPT_TABLE = "word_list.lift", "word_list.tsv"
_COLUMNS = dict.fromkeys(("word", "words", "headword", "lexeme", "lexeme form", "lemma", "form", "lx"), "word")
_COLUMNS |= dict.fromkeys(("gloss", "glosses", "meaning", "definition", "translation", "ge"), "gloss")
_DELIMITER = re.compile(r"[\t;,|]")
# FieldWorks' morph types that are never spoken alone. WeSay has none, and shows an affix by its hyphen.
_BOUND = re.compile(r"(pre|suf|in|circum|simul|supra)fix|.*interfix|bound (root|stem)")
_MARKED_AS_BOUND = re.compile(r"[-=*~].*|.*[-=~]")


class Sense(NamedTuple):
    glosses: dict[str, str]  # by language; a table's have the language ""
    definitions: dict[str, str]


class KnownWord(NamedTuple):
    """One spelling of a dictionary's entry. The entry's other spellings have the same `entry`."""

    word: str
    entry: int  # the entry's place in the file, from 0
    is_variant: bool = False
    language: str = ""  # the tag of the spelling's writing system, in LIFT
    senses: tuple[Sense, ...] = ()

    @property
    def meanings(self) -> list[str]:
        return [text for sense in self.senses for text in (*sense.glosses.values(), *sense.definitions.values())]


class WordList(NamedTuple):
    words: list[KnownWord]
    lift: Element  # the file's root, which is empty unless it is LIFT
    size: int  # the file's entries, including those that give no word

    @classmethod
    def read(cls, path: Path) -> "WordList":
        require(not path.is_dir(), f"{path} is a folder; give the word list itself, such as the .lift file in it")
        if _is_xml(path):
            found = cls(_lift_words(root := _read_lift(path)), root, len(root.findall("entry")))
        else:
            rows = [row for row in _rows(path) if row[0]]
            found = cls(list(_listed(rows)), Element("lift"), len(rows))
        require(found.words, f"{path}: found no words")
        return found

    @classmethod
    def kept_in(cls, folder: Path) -> "WordList":
        """A run's word list, which is empty if it was given none."""
        return cls.read(path) if (path := kept_word_list(folder)) else cls([], Element("lift"), 0)


def read_word_list(path: str | Path) -> list[KnownWord]:
    """Every spelling of every entry, without affixes. Homographs each have a row, and a phrase keeps its spaces."""
    found = WordList.read(Path(path))
    if others := found.size - len({own.entry for own in found.words}):
        log.info("%s: left out %d of its %d entries, as affixes, bound forms or deleted", path, others, found.size)
    return found.words


def keep_word_list(source: str | Path, folder: Path) -> None:
    """Save a word list in a run folder, for `export`, in the place of any earlier one."""
    words, is_lift = WordList.read(source := Path(source)).words, _is_xml(source)
    if is_lift:
        data = read_bytes(source)
        with replacing(folder / _KEPT_LIFT) as file:
            file.write(data)
    else:
        rows = [(own.word, "; ".join(own.meanings)) for own in words]
        write_text(folder / _KEPT_TABLE, format_table([("word", "gloss"), *rows], for_spreadsheets=True))
    (folder / (_KEPT_TABLE if is_lift else _KEPT_LIFT)).unlink(missing_ok=True)


def kept_word_list(folder: Path) -> Path | None:
    return next((path for name in (_KEPT_LIFT, _KEPT_TABLE) if (path := folder / name).exists()), None)


def _read_lift(path: Path) -> Element:
    try:
        root = fromstring(read_text(path).lstrip())
    except ParseError as error:
        raise TorchsegError(f"{path}: not a LIFT file, or cut off or damaged ({error})") from error
    require(root.tag == "lift", f"{path}: not a LIFT file, since it holds <{root.tag}>; export the lexicon as LIFT")
    return root


def _lift_words(root: Element) -> list[KnownWord]:
    """The spellings in all writing systems, those in the commonest one first."""
    found = dict[tuple[int, str], KnownWord]()
    for number, entry in enumerate(root.findall("entry")):
        if entry.get("dateDeleted"):
            continue
        senses = tuple(
            Sense(_texts(sense.findall("gloss")), _texts(sense.findall("definition/form")))
            for sense in entry.iter()
            if sense.tag in ("sense", "subsense")
        )
        for forms, is_variant in _free_forms(entry):
            for language, word in _texts(forms).items():
                if not _MARKED_AS_BOUND.fullmatch(word):
                    found.setdefault((number, word), KnownWord(word, number, is_variant, language, senses))
    counts = Counter(own.language for own in found.values())
    return sorted(found.values(), key=lambda own: -counts[own.language])


def _free_forms(entry: Element) -> Iterator[tuple[list[Element], bool]]:
    """The forms that can be spoken alone, and whether they are variants. A bound stem's citation form is one."""

    def morph_type(node: Element) -> str:
        return next((own.get("value", "") for own in node.findall("trait[@name='morph-type']")), "").lower()

    if not (kind := morph_type(entry)).endswith("fix"):
        yield entry.findall("citation/form"), False
    if not _BOUND.fullmatch(kind):
        yield entry.findall("lexical-unit/form"), False
    for variant in entry.findall("variant"):
        if not _BOUND.fullmatch(morph_type(variant) or kind):
            yield variant.findall("form"), True


def _texts(forms: list[Element]) -> dict[str, str]:
    """By language. An audio writing system holds file names, and is left out."""
    texts = dict[str, str]()
    for form in forms:
        language, text = (
            form.get("lang", ""),
            _tidy("".join(part for own in form.findall("text") for part in own.itertext())),
        )
        if text and not re.search(r"-zxxx\b|-audio\b", language.lower()):
            texts[language] = f"{texts[language]}; {text}" if language in texts else text
    return texts


def _listed(rows: list[tuple[str, str]]) -> Iterator[KnownWord]:
    for number, (word, gloss) in enumerate(rows):
        if (word := _tidy(word)) and not _MARKED_AS_BOUND.fullmatch(word):
            yield KnownWord(word, number, senses=(Sense({"": _tidy(gloss)}, {}),) * bool(gloss))


def _rows(path: Path) -> list[tuple[str, str]]:
    """Each word with its gloss. Several columns need a header, since nothing else tells which holds the words."""
    lines = [(place, line.strip("\t;,| ")) for place, line in read_lines(path) if not line.startswith("#")]
    cells = [[cell.strip(' "').lower() for cell in _DELIMITER.split(line)] for _, line in lines if line]
    # In a single column, only the first line can be a header: a later one is the English word.
    headers = cells[:1] + [own for own in cells[:20] if len(own) > 1]
    if any(_COLUMNS.get(cell) == "word" for own in headers for cell in own):
        table = read_table(path, ["word"], lambda name: _COLUMNS.get(name.replace("_", " "), name))
        return [(row["word"], row.get("gloss", "")) for _, row in table if not row["word"].startswith("#")]
    for place, line in lines:
        require(not line.startswith("\\"), f"{place}: this is a Toolbox file; convert it to LIFT, or list its words")
        advice = "put one word on each line, or add a header row with the column `word`"
        require(not _DELIMITER.search(line), f"{place}: '{line[:60]}' has several cells; {advice}")
    return [(re.sub(r'^"(.*)"$', r"\1", line), "") for _, line in lines]


def _is_xml(path: Path) -> bool:
    return path.suffix.lower() == ".lift" or bool(re.match(r"\s*<(\?xml|lift\b|!--)", read_text(path)))


def _tidy(text: str) -> str:
    return " ".join(canonical(text).split())  # FieldWorks writes accents as separate characters

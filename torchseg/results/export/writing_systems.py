"""Language tags, and the LDML files in which FieldWorks and WeSay describe a writing system."""

import re
import unicodedata
from collections import Counter, defaultdict
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from torchseg.errors import require

UNLISTED_LANGUAGE = "qaa"  # the first of the codes for private use
_FIELD_TYPES = "qaa-x-spec"  # marks FieldWorks' descriptions of custom fields, and is no language
_TAG = re.compile(
    r"(?P<language>[a-z]{2,3})(?P<script>-(?!zxxx)[a-z]{4})?(?P<region>-[a-z]{2}|-\d{3})?"
    r"(?P<variants>(?:-[a-z\d]{5,8}|-\d[a-z\d]{3})*)(?P<private>-x(?:-(?!audio\b)[a-z\d]{1,8})+)?",
    re.ASCII,
)
_IDENTITY = re.compile(
    r"(?P<language>[a-z\d]+)(?:-(?P<script>[a-z]{4}))?(?:-(?P<territory>[a-z]{2}|\d{3}))?(?:-(?P<variant>[\w-]+))?",
    re.ASCII | re.IGNORECASE,
)


def writing_systems(language: str, flag: str = "--language") -> tuple[str, str]:
    """Return the language tag in its standard letter case, and the tag of that language's audio writing system."""
    tag = _TAG.fullmatch(language.lower())
    require(tag, f"{flag}: '{language}' is not the tag of a written language, such as mdw, sr-Latn or qaa-x-mine")
    assert tag
    code, script, region, variants, private = tag.groups("")
    unspelled = re.sub(r"-(etic|emic)\b", "", private) or "-x"
    return code + script.title() + region.upper() + variants + private, f"{code}-Zxxx{region.upper()}{unspelled}-audio"


def ldml_files(lift: Element, out: Path) -> dict[Path, bytes]:
    """A file for every writing system in a dictionary. WeSay stops its import if one is missing."""
    directions = defaultdict[str, Counter[str]](Counter)
    for node in lift.iterfind(".//*[@lang]"):
        directions[node.attrib["lang"]].update(map(unicodedata.bidirectional, "".join(node.itertext())))
    return {
        out / "WritingSystems" / f"{tag}.ldml": _ldml(tag, own["R"] + own["AL"] > own["L"])
        for tag, own in directions.items()
        if tag and tag != _FIELD_TYPES
    }


def _ldml(tag: str, right_to_left: bool) -> bytes:
    """In version 2 of SIL's extensions, which later programs migrate. Its readers need the elements in this order."""
    parts = _IDENTITY.fullmatch(tag)
    require(parts, f"the word list has a writing system '{tag}', which is not a language tag")
    assert parts
    identity = SubElement(root := Element("ldml"), "identity")
    SubElement(identity, "version", number="")
    for name, value in parts.groupdict().items():
        if value:
            SubElement(identity, name, type=value)
    if right_to_left:
        SubElement(SubElement(root, "layout"), "orientation", characters="right-to-left")
    SubElement(root, "collations")
    special = SubElement(root, "special", {"xmlns:palaso": "urn://palaso.org/ldmlExtensions/v1"})
    SubElement(special, "palaso:abbreviation", value="audio" if parts["script"] == "Zxxx" else tag)
    SubElement(special, "palaso:version", value="2")
    indent(root)
    return tostring(root, "utf-8", xml_declaration=True) + b"\n"

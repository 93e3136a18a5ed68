"""Adding tiers to an ELAN file. Its XML is edited in place, since a library would drop what it does not know."""

import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, SubElement, TreeBuilder, XMLParser, indent, tostring

from torchseg._support.text import read_bytes
from torchseg.corpus.paths import normal, relative_link
from torchseg.errors import TorchsegError, require
from torchseg.results.export.media import media_link, media_type
from torchseg.results.export.tiers import Recording, Tier, clipped, renamed

_ORDER = ["LICENSE", "HEADER", "TIME_ORDER", "TIER", "LINGUISTIC_TYPE", "LOCALE", "LANGUAGE", "CONSTRAINT"]
_SCHEMA = {
    "{http://www.w3.org/2001/XMLSchema-instance}noNamespaceSchemaLocation": "http://www.mpi.nl/tools/elan/EAFv2.8.xsd"
}
_ASSOCIATION = "Symbolic_Association"
_INDENT = "    "


def new_elan(recording: Recording, target: Path) -> bytes:
    date, file = datetime.now(UTC).isoformat(timespec="seconds"), Element("file")
    root = SubElement(file, "ANNOTATION_DOCUMENT", _SCHEMA, AUTHOR="torchseg", DATE=date, FORMAT="2.8", VERSION="2.8")
    header = SubElement(root, "HEADER", MEDIA_FILE="", TIME_UNITS="milliseconds")
    kind = media_type(recording.audio)
    media = SubElement(header, "MEDIA_DESCRIPTOR", MEDIA_URL=media_link(recording.audio), MIME_TYPE=kind)
    if relative := relative_link(recording.audio, normal(target.parent)):
        media.set("RELATIVE_MEDIA_URL", relative)
    SubElement(header, "PROPERTY", NAME="lastUsedAnnotationId").text = "0"
    SubElement(root, "TIME_ORDER")
    indent(root, _INDENT)
    (document := Document(file, target)).add(recording.tiers, word_type="default-lt")
    return document.saved()


class Document:
    def __init__(self, file: Element, path: Path) -> None:
        """`file` holds the root, and any comments around it."""
        root, order = file.find("ANNOTATION_DOCUMENT"), file.find("ANNOTATION_DOCUMENT/TIME_ORDER")
        if root is None or order is None:
            raise TorchsegError(f"{path}: not an ELAN file")
        self.file, self.root, self.order, self.path = file, root, order, path
        units = {header.get("TIME_UNITS", "milliseconds") for header in root.findall("HEADER")}
        require(units <= {"milliseconds"}, f"{path}: its times are not in milliseconds; save it again in ELAN")

    @classmethod
    def read(cls, path: Path) -> "Document":
        (builder := TreeBuilder(insert_comments=True, insert_pis=True)).start("file", {})
        try:
            (parser := XMLParser(target=builder)).feed(read_bytes(path))
            file = parser.close()
        except (ParseError, ValueError, LookupError) as error:
            raise TorchsegError(f"{path}: not an ELAN file, or cut off or damaged ({error})") from error
        return cls(file, path)

    def saved(self) -> bytes:
        parts = ['<?xml version="1.0" encoding="UTF-8"?>', *(tostring(node, "unicode") for node in self.file), ""]
        return "\n".join(parts).replace("\r", "&#13;").encode()  # a bare carriage return would be read as a line feed

    def add(self, tiers: list[Tier], origin: int = 0, word_type: str = "torchseg words") -> None:
        """`origin` is the time in the recording, in milliseconds, at which the document's clock starts."""
        taken = {tier.get("TIER_ID", "").lower() for tier in self.root.findall("TIER")}
        tiers = clipped(renamed(tiers, lambda name: name.lower() in taken), origin / 1000, math.inf, self.path)
        counters = self.root.findall("HEADER/PROPERTY[@NAME='lastUsedAnnotationId']")
        ids, slot_ids = self._ids("a", [f"a{(own.text or '').strip()}" for own in counters]), self._ids("ts", [])
        slots, last = list[Element](), ""

        def slot(time: float) -> str:
            slots.append(Element("TIME_SLOT", TIME_SLOT_ID=next(slot_ids), TIME_VALUE=str(round(time * 1000) - origin)))
            return slots[-1].attrib["TIME_SLOT_ID"]

        for tier in tiers:
            speaker = {"PARTICIPANT": tier.speaker} if tier.speaker else {}
            words = Element("TIER", speaker, LINGUISTIC_TYPE_REF=self._type(word_type), TIER_ID=tier.name)
            glosses = Element("TIER", speaker, PARENT_REF=tier.name, TIER_ID=tier.gloss_name)
            for start, end, label, gloss in tier.intervals:
                times = {"TIME_SLOT_REF1": slot(start), "TIME_SLOT_REF2": slot(end)}
                _annotate(words, "ALIGNABLE_ANNOTATION", {"ANNOTATION_ID": (last := next(ids)), **times}, label)
                if gloss:
                    parent, last = last, next(ids)
                    _annotate(glosses, "REF_ANNOTATION", {"ANNOTATION_ID": last, "ANNOTATION_REF": parent}, gloss)
            self._insert(words)
            if tier.has_glosses:
                glosses.set("LINGUISTIC_TYPE_REF", self._type("torchseg glosses", _ASSOCIATION))
                self._insert(glosses)
        self._merge(slots)
        for counter in counters if last else []:
            counter.text = last[1:]  # ELAN numbers the next annotation from here

    def _ids(self, prefix: str, reserved: list[str]) -> Iterator[str]:
        used = [value for node in self.root.iter() for key, value in node.items() if key.endswith("_ID")]
        numbers = [int(own[1]) for value in used + reserved if (own := re.fullmatch(rf"{prefix}(\d+)", value))]
        return (f"{prefix}{number}" for number in count(max(numbers, default=0) + 1))

    def _type(self, name: str, constraint: str = "") -> str:
        """Find or add a linguistic type. One of the user's with this name is used only if it is the same."""
        wanted = {"GRAPHIC_REFERENCES": "false", "TIME_ALIGNABLE": "false" if constraint else "true"}
        wanted |= {"CONSTRAINTS": constraint} if constraint else {}
        types = {own.get("LINGUISTIC_TYPE_ID"): own.attrib for own in self.root.findall("LINGUISTIC_TYPE")}
        options = (wanted | {"LINGUISTIC_TYPE_ID": name + f" {number}" * (number > 1)} for number in count(1))
        chosen = next(own for own in options if types.get(own["LINGUISTIC_TYPE_ID"], own) == own)
        if chosen["LINGUISTIC_TYPE_ID"] not in types:
            self._insert(Element("LINGUISTIC_TYPE", chosen))
        if constraint and self.root.find(f"CONSTRAINT[@STEREOTYPE='{constraint}']") is None:
            self._insert(Element("CONSTRAINT", DESCRIPTION="One annotation for each parent", STEREOTYPE=constraint))
        return chosen["LINGUISTIC_TYPE_ID"]

    def _insert(self, node: Element) -> None:
        """Put a node after those of its kind, in the order that ELAN's schema demands."""
        before = _ORDER[: _ORDER.index(node.tag) + 1]
        place = max(index for index, own in enumerate(self.root) if own.tag in before)
        indent(node, _INDENT, 1)
        node.tail, self.root[place].tail = self.root[place].tail, f"\n{_INDENT}"
        self.root.insert(place + 1, node)

    def _merge(self, slots: list[Element]) -> None:
        """Put new slots in order of time. The others keep their order, which is all that places one without a time."""
        waiting, merged = sorted(slots, key=lambda own: int(own.attrib["TIME_VALUE"]))[::-1], []
        for own in self.order:
            time = own.get("TIME_VALUE", "")
            while waiting and time.isdecimal() and int(waiting[-1].attrib["TIME_VALUE"]) < int(time):
                merged.append(waiting.pop())
            merged.append(own)
        self.order[:] = merged + waiting[::-1]
        indent(self.order, _INDENT, 1)


def _annotate(tier: Element, kind: str, attributes: dict[str, str], text: str) -> None:
    SubElement(SubElement(SubElement(tier, "ANNOTATION"), kind, attributes), "ANNOTATION_VALUE").text = text

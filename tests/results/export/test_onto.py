"""Tiers of checked words and guesses, on their own or in copies of the user's files."""

import struct
from xml.etree import ElementTree

import pytest
from praatio import textgrid as praatio
from pympi import Eaf, Praat
from speach import elan

from tests.helpers import cli, refusal, write_audio
from tests.results.export.project import STORY, TALK, table
from torchseg import Segmentation, TorchsegError
from torchseg.corpus import Corpus
from torchseg.corpus.annotations.examples import read_examples
from torchseg.results.export.tables import read_utterances, write_utterances

TIERS = {
    "checked words": [(1, 1.5, "wasi"), (1.5, 2, "killa")],
    "checked glosses": [(1, 1.5, "vivienda"), (1.5, 2, "luna?")],
    "guesses": [(3, 3.5, "wasi"), (3.5, 4, "ñàn"), (5, 5.5, "yaku")],
    "guessed glosses": [(3, 3.5, "vivienda"), (3.5, 4, "camino; senda?")],
}
EAF = """<?xml version="1.0" encoding="UTF-8"?>
<!-- not for publication -->
<ANNOTATION_DOCUMENT AUTHOR="" DATE="2020-01-01T00:00:00Z" FORMAT="3.0" VERSION="3.0"
  xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="EAFv3.0.xsd">
<HEADER MEDIA_FILE="" TIME_UNITS="milliseconds">
  <MEDIA_DESCRIPTOR MEDIA_URL="file:///D:/camera.mp4" MIME_TYPE="video/mp4" RELATIVE_MEDIA_URL="./camera.mp4"/>
  <MEDIA_DESCRIPTOR MEDIA_URL="file:///D:/{audio}" MIME_TYPE="audio/x-wav" TIME_ORIGIN="{origin}"/>
  <PROPERTY NAME="lastUsedAnnotationId">40</PROPERTY>
</HEADER>
<TIME_ORDER>
  <TIME_SLOT TIME_SLOT_ID="ts1" TIME_VALUE="300"/><TIME_SLOT TIME_SLOT_ID="ts7" TIME_VALUE="1500"/>
  <TIME_SLOT TIME_SLOT_ID="ts3"/>
</TIME_ORDER>
<TIER LINGUISTIC_TYPE_REF="torchseg words" PARTICIPANT="A" TIER_ID="tx@A"><ANNOTATION>
  <ALIGNABLE_ANNOTATION ANNOTATION_ID="a7" TIME_SLOT_REF1="ts1" TIME_SLOT_REF2="ts7" CVE_REF="c1">
  <ANNOTATION_VALUE> Wasi &amp;&#13;
killa. </ANNOTATION_VALUE></ALIGNABLE_ANNOTATION></ANNOTATION></TIER>
<LINGUISTIC_TYPE CONTROLLED_VOCABULARY_REF="v" LINGUISTIC_TYPE_ID="torchseg words" TIME_ALIGNABLE="true"/>
<LANGUAGE LANG_ID="und"/>
<CONTROLLED_VOCABULARY CV_ID="v" EXT_REF="e1">
  <CV_ENTRY_ML CVE_ID="c1"><CVE_VALUE LANG_REF="und">x</CVE_VALUE></CV_ENTRY_ML></CONTROLLED_VOCABULARY>
<EXTERNAL_REF EXT_REF_ID="e1" TYPE="ecv" VALUE="./words.ecv"/>
</ANNOTATION_DOCUMENT>"""


def own_eaf(run, name=TALK, audio="talk.wav", origin=0):
    (path := run.parent / "field" / f"{name}.eaf").parent.mkdir(exist_ok=True)
    path.write_text(EAF.format(audio=audio, origin=origin), "utf-8")
    return path


def command(run, kind, onto=None, out="out"):
    return "export", run, "--format", kind, "--out", run.parent / out, *["--onto", onto] * bool(onto)


def elan_tiers(path, origin=0):
    return {
        tier.ID: [(round(a.from_ts.sec + origin, 3), round(a.to_ts.sec + origin, 3), a.text) for a in tier]
        for tier in elan.read_eaf(path)
        if tier.ID != "tx@A"
    }


def grid_tiers(path):
    return {tier.name: list(map(tuple, tier.entries)) for tier in praatio.openTextgrid(str(path), False).tiers}


def test_elan_copies_keep_all_that_was_there(field_run, tmp_path):
    source = own_eaf(field_run, "día 1/first session", origin=600)
    for name in ("words.ecv", "first session.pfsx"):
        source.with_name(name).write_text("mine")
    before = source.read_bytes()
    cli(*command(field_run, "elan", tmp_path / "field"))
    copy = tmp_path / "out" / "día 1" / source.name
    assert elan_tiers(copy, 0.6) == TIERS and source.read_bytes() == before
    assert copy.with_suffix(".pfsx").read_text() == "mine" and "<!-- not for publication -->" in copy.read_text("utf-8")
    assert elan_tiers(tmp_path / "out" / f"{STORY}.eaf")["guesses"] == [
        (0.25, 1, "ñàn"),
        (1, 1.5, "4"),
        (2, 2.5, "killa"),
    ]

    old, new = (ElementTree.parse(path).getroot() for path in (source, copy))
    links = [node.get("RELATIVE_MEDIA_URL") or node.get("VALUE") for node in (*new[0][:2], new[-1])]
    assert links == [f"../../field/día 1/{name}" for name in ("camera.mp4", "talk.wav", "words.ecv")]

    def content(node):
        kept = {key: value for key, value in node.items() if key not in ("RELATIVE_MEDIA_URL", "VALUE")}
        return node.tag, kept, node.text if node.tag.endswith("VALUE") else None

    remaining = map(content, new.iter())
    assert all(content(node) in remaining for node in old.iter())  # and in the same order
    kinds = ["HEADER", "TIME_ORDER", *["TIER"] * 5, *["LINGUISTIC_TYPE"] * 3, "LANGUAGE", "CONSTRAINT"]
    assert [node.tag for node in new][:-2] == kinds
    ids = [node.get("ANNOTATION_ID") for node in new.iterfind(".//*[@ANNOTATION_ID]")]
    assert sorted(int(own[1:]) for own in ids) == [7, *range(41, 50)] and new.findtext("HEADER/PROPERTY") == "49"
    times = [int(slot.get("TIME_VALUE")) for slot in new[1] if slot.get("TIME_VALUE")]
    assert times == sorted(times) and len({slot.get("TIME_SLOT_ID") for slot in new[1]}) == len(new[1])
    document = Eaf(str(copy), suppress_version_warning=True)
    assert document.get_parameters_for_tier("guesses")["LINGUISTIC_TYPE_REF"] == "torchseg words 2"
    assert document.get_child_tiers_for("guesses") == ["guessed glosses"]


def test_a_copy_can_be_added_to_again_and_nothing_is_overwritten(field_run, tmp_path):
    source = own_eaf(field_run)
    assert "talk.eaf is read by" in refusal(*command(field_run, "elan", tmp_path / "field", "field"), "--overwrite")
    assert list((tmp_path / "field").rglob("*.eaf")) == [source]
    cli(*command(field_run, "elan", source))
    cli(*command(field_run, "elan", tmp_path / "out", "out/again"))
    copy = tmp_path / "out" / "again" / "talk.eaf"
    assert elan_tiers(copy) == TIERS | {f"{name} 2": own for name, own in TIERS.items()}
    document = Eaf(str(copy), suppress_version_warning=True)
    assert (copy.parent / document.media_descriptors[1]["RELATIVE_MEDIA_URL"]).is_file()
    assert len(document.linguistic_types) == 3


def test_a_run_learns_from_the_checked_words_of_an_export_and_not_from_its_guesses(field_run, tmp_path):
    cli(*command(field_run, "elan", own_eaf(field_run)))
    utterances = read_utterances(field_run / "utterances.tsv")
    known = read_examples(tmp_path / "out" / "talk.eaf", None, utterances)
    assert list(known.words.cluster) == ["wasi", "killa"]
    with pytest.raises(TorchsegError, match=f"{STORY}.eaf"):  # it holds guesses alone
        read_examples(tmp_path / "out" / f"{STORY}.eaf", None, utterances)


def test_tokens_before_the_time_origin_are_counted(field_run, tmp_path):
    said = cli(*command(field_run, "elan", own_eaf(field_run, audio="renamed.wav", origin=1750))).err
    assert (
        elan_tiers(tmp_path / "out" / "talk.eaf")["checked words"] == [(0, 0.25, "killa")] and "lacks 1 token" in said
    )


def test_the_sound_has_its_own_time_origin_beside_a_video_of_its_name(field_run, tmp_path):
    source = own_eaf(field_run, origin=250)
    source.write_text(source.read_text("utf-8").replace("camera.mp4", "talk.mp4"), "utf-8")
    cli(*command(field_run, "elan", source))
    assert elan_tiers(tmp_path / "out" / "talk.eaf", 0.25) == TIERS


def test_a_file_that_links_two_recordings_gets_both(field_run, tmp_path):
    source = own_eaf(field_run, "both")
    source.write_text(source.read_text("utf-8").replace("camera.mp4", "story.wav"), "utf-8")
    cli(*command(field_run, "elan", source))
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["both.eaf"]
    tiers = elan_tiers(tmp_path / "out" / "both.eaf")
    assert tiers["guesses@talk"] == TIERS["guesses"] and len(tiers["guesses@story"]) == 3


def test_recordings_of_one_name_are_told_apart_by_their_folders(field_run, tmp_path):
    write_audio(tmp_path / "field" / "día 2" / "talk.wav")
    write_utterances(field_run / "utterances.tsv", Corpus.find(tmp_path / "field"))
    own_eaf(field_run, "día 1/notes"), own_eaf(field_run, "día 1/song", "song.wav")
    own_eaf(field_run, "día 3/talk"), own_eaf(field_run, "día 2/talk")
    assert "2 files of other recordings: song.eaf, talk.eaf" in cli(*command(field_run, "elan", tmp_path / "field")).err
    assert elan_tiers(tmp_path / "out" / "día 1" / "notes.eaf") == TIERS
    assert "talk.eaf could belong to" in refusal(*command(field_run, "elan", own_eaf(field_run, "talk"), "other"))


def test_files_that_cannot_be_added_to(field_run, tmp_path):
    source = own_eaf(field_run, "song", "song.wav")
    assert "links a recording of this folder" in refusal(*command(field_run, "elan", source))
    assert "found no .TextGrid file" in refusal(*command(field_run, "textgrid", source))
    assert "no such file or folder" in refusal(*command(field_run, "elan", tmp_path / "absent"))
    assert "--onto is only for" in refusal(*command(field_run, "csv", source))
    for text in (EAF[:900], "<lift/>"):
        source.write_text(text)
        assert "song.eaf: not an ELAN file" in refusal(*command(field_run, "elan", source))
    (grid := tmp_path / "talk.TextGrid").write_text('"Praat chronological TextGrid text file"\n0 6\n0\n')
    assert "Save as text file" in refusal(*command(field_run, "textgrid", grid))
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("form", "encoding"), [("long_textgrid", "utf-16"), ("short_textgrid", "utf-8")])
def test_textgrid_copies_keep_their_tiers_and_form(form, encoding, field_run, tmp_path):
    grid, source = praatio.Textgrid(0, 6.25), tmp_path / "talk.TextGrid"
    grid.addTier(praatio.IntervalTier("text", [(0.123456789, 2, 'Wasi "ŋ"')], 0, 6.25))
    grid.addTier(praatio.PointTier("Guesses", [(1.2, "H*")], 0, 6.25))
    grid.save(str(source), form, True)
    own = grid_tiers(source)
    source.write_text(source.read_text("utf-8"), encoding, newline="\r\n")
    cli(*command(field_run, "textgrid", source))
    copy = tmp_path / "out" / source.name
    assert grid_tiers(copy) == own | {f"{name} 2": tier for name, tier in TIERS.items()}
    assert ("intervals" in copy.read_text("utf-8")) == (form == "long_textgrid")
    assert {tier.maxTimestamp for tier in praatio.openTextgrid(str(copy), False).tiers} == {6.25}
    assert len(grid_tiers(tmp_path / "out" / f"{STORY}.TextGrid")["guesses"]) == 3


def test_a_binary_textgrid_of_part_of_the_recording(field_run, tmp_path):
    tier = b"\x0cIntervalTier\x00\x02tx" + struct.pack(">ddiddH", 0, 3.75, 1, 0, 3.75, 2) + b"ok"
    (source := tmp_path / "talk.TextGrid").write_bytes(
        b"ooBinaryFile\x08TextGrid" + struct.pack(">dd?i", 0, 3.75, 1, 1) + tier
    )
    (field_run / "boundaries.tsv").write_text("utterance\ttime\tprobability\ndía 1/talk\t3.5\t0.75\n", "utf-8")
    assert "lacks 1 token" in cli(*command(field_run, "textgrid", source), "--probabilities").err
    copy = Praat.TextGrid(str(tmp_path / "out" / source.name), codec="binary")
    assert [own.name for own in copy.get_tiers()] == ["tx", *TIERS, "boundary probability"]
    assert copy.get_tier("boundary probability").intervals == [(3.5, "0.75")]
    assert copy.get_tier("guesses").intervals == [(0, 3, ""), (3, 3.5, "wasi"), (3.5, 3.75, "ñàn")]


def test_suggestions_come_only_when_asked_for(field_run, tmp_path):
    cli(*command(field_run, "textgrid"))
    labels = [label for *_, label in grid_tiers(tmp_path / "out" / f"{TALK}.TextGrid").pop("words")]
    assert labels == ["wasi", "killa", "wasi", "2", "3"]
    cli(*command(field_run, "elan"), "--suggestions", 0.5)
    assert elan_tiers(tmp_path / "out" / f"{TALK}.eaf") == TIERS | {"guesses": [*TIERS["guesses"][:2], (5, 5.5, "3")]}
    cli(*command(field_run, "text"), "--suggestions", 0.5)
    assert (tmp_path / "out" / "transcription.txt").read_text("utf-8").startswith(f"{TALK}\twasi killa wasi ñàn? 3\n")
    assert "from 0 to 1" in refusal(*command(field_run, "text"), "--suggestions", 50)


def test_only_the_tokens_that_the_user_named_are_checked(field_run, tmp_path):
    rows = f"{TALK}|3|3.5|huasi||0|casa", f"{TALK}|1.5|2|killa|yes|1|", f"{TALK}|3.5|4||yes|2|"
    names = table(tmp_path / "names.tsv", "utterance|start|end|name|wrong|cluster|gloss", *rows)
    cli(*command(field_run, "textgrid"), "--suggestions", 0, "--names", names)
    assert grid_tiers(tmp_path / "out" / f"{TALK}.TextGrid") == {
        "checked words": [(3, 3.5, "huasi")],
        "checked glosses": [(3, 3.5, "casa")],
        "guesses": [(1, 1.5, "huasi"), (1.5, 2, "1"), (3.5, 4, "2"), (5, 5.5, "yaku")],
        "guessed glosses": [(1, 1.5, "casa")],
    }


def test_speakers_get_tiers_in_a_folder_with_nothing_but_segments(tmp_path):
    write_audio(tmp_path / "field" / "talk.wav")
    manifest = table(tmp_path / "field" / "list.tsv", "utterance|path|speaker", "a|talk.wav|ana", "b|talk.wav|kim")
    write_utterances(tmp_path / "run" / "utterances.tsv", Corpus.find(manifest))
    Segmentation.of([("a", 0, 0.5, 0), ("b", 0.25, 1, 1)]).write(tmp_path / "run" / "segments.tsv")
    cli(*command(tmp_path / "run", "elan", own_eaf(tmp_path / "run", "talk")))
    tiers = [(tier.ID, tier.participant, len(tier)) for tier in elan.read_eaf(tmp_path / "out" / "talk.eaf")]
    assert tiers[1:3] == [("checked words@ana", "ana", 0), ("guesses@ana", "ana", 1)] and len(tiers) == 5

"""Files as recorders, annotation tools and public corpora leave them."""

import json
import re
import tracemalloc
import unicodedata

import numpy as np
import pytest
import soundfile
from pympi import Eaf

from tests.helpers import write_audio
from torchseg import TorchsegError
from torchseg._support.text import read_text
from torchseg.corpus import Corpus
from torchseg.corpus.annotations.alignments import read_alignments, read_words
from torchseg.corpus.annotations.examples import read_examples
from torchseg.features import MFCC, VoiceDetector
from torchseg.features.duplicates import duplicates, warn_of_duplicates
from torchseg.features.frontend import analyse

WORDS = [(0.1, 0.3, "wasi"), (0.3, 0.6, "kan"), (0.7, 0.9, "wasi")]
EXPECTED = [("talk", *word) for word in WORDS]


@pytest.fixture(scope="module")
def talk(tiny):
    parts = [soundfile.read(path) for path in sorted(tiny.rglob("*.ogg"))[:3]]
    return np.concatenate([own for samples, rate in parts for own in (samples, np.zeros(rate))]), parts[0][1]


def heard(path):
    corpus = Corpus.find(path)
    return corpus, analyse(corpus, MFCC(), VoiceDetector(), corpus.sample_rate)[0]


def overlap(first, second):
    a, b = (set(own.stretches.rows().tolist()) for own in (first, second))
    return len(a & b) / len(a | b)


@pytest.mark.parametrize("decibels", [-45, -80])
def test_quiet_audio_is_heard(decibels, talk, tmp_path):
    plain = heard(write_audio(tmp_path / "plain.wav", *talk))[1]
    quiet = write_audio(tmp_path / "quiet.wav", talk[0] * 10 ** (decibels / 20), talk[1], subtype="FLOAT")
    assert overlap(heard(quiet)[1], plain) > 0.95


def test_a_quiet_start_does_not_amplify_a_loud_recording(talk, tmp_path):
    samples = np.r_[np.random.default_rng(0).normal(0, 1e-4, 70 * talk[1]), talk[0]]
    (utterance,) = Corpus.find(write_audio(tmp_path / "a.wav", samples, talk[1])).utterances
    assert float(next(utterance.blocks(talk[1])).waveform.std()) == pytest.approx(1e-4, rel=0.1)


@pytest.mark.parametrize("kind", ["timecode", "buzz", "speech", "faint noise"])
def test_a_steady_channel_is_left_out_of_the_mix(kind, talk, tmp_path):
    (samples, rate), random = talk, np.random.default_rng(0)
    samples = samples + random.normal(0, 1e-3, len(samples))
    other = {
        "timecode": 0.2 * np.repeat(random.choice([-1, 1], len(samples)), 4)[: len(samples)],
        "buzz": 0.3 * (np.arange(len(samples)) * 50 / rate % 1 - 0.5),
        "speech": samples[::-1],
        "faint noise": random.normal(0, 1e-3, len(samples)),
    }[kind]
    corpus = Corpus.find(write_audio(tmp_path / "a.wav", np.c_[other, samples], rate))
    expected = samples if (is_steady := kind in ("timecode", "buzz")) else (samples + other) / 2
    np.testing.assert_allclose(corpus.utterances[0].read(0, 99, rate), expected - expected.mean(), atol=1e-3)
    assert ["channel 0" in fault for fault in corpus.faults] == [True] * is_steady


def test_one_take_saved_twice_is_named(talk, demo, tmp_path, caplog):
    samples, rate = talk
    write_audio(tmp_path / "take_LR.wav", np.c_[samples, samples / 2], rate)
    write_audio(tmp_path / "take_Tr1.mp3", samples / 3, rate)
    write_audio(tmp_path / "other.wav", np.roll(samples, -3 * rate), rate)
    warn_of_duplicates(*heard(tmp_path)[::-1])
    assert re.search(r"1 pair .*take_LR.wav and .*take_Tr1.mp3$", caplog.text.strip()) and not duplicates(demo.speech)


def elan(path, tiers, media=(("talk.wav", 0),)):
    document = Eaf()
    for name, origin in media:
        document.add_linked_file(
            f"file:///D:/field/{name}", f"./{name}", "audio/x-wav" if ".wav" in name else "video/mp4", origin
        )
    for tier, intervals in tiers.items():
        document.add_tier(tier)
        for start, end, label in intervals:
            document.add_annotation(tier, round(1000 * start), round(1000 * end), label)
    document.to_file(str(path))
    return path


@pytest.fixture
def read(tmp_path):
    write_audio(tmp_path / "audio" / "other.wav")
    utterances = Corpus.find(write_audio(tmp_path / "audio" / "talk.wav").parent).utterances
    return lambda path, tier=None: [
        (name, round(a, 3), round(b, 3), own) for name, a, b, own in read_words(path, tier, utterances)
    ]


@pytest.mark.parametrize("name", ["talk.eaf", "numbers, checked.eaf", "other.eaf"])
def test_elan_is_read_by_the_link_to_the_recording(name, read, tmp_path):
    words = [(start - 0.08, end - 0.08, word) for start, end, word in WORDS]
    path = elan(tmp_path / name, {"words": words}, [("camera.mp4", 5000), ("talk.mp4", 300), ("TALK.wav", 80)])
    assert read(path) == EXPECTED
    elan(tmp_path / "copy.eaf", {"words": WORDS})
    with pytest.raises(TorchsegError, match="keep one of them"):
        read(tmp_path)


def test_elan_without_optional_attributes_and_times(read, tmp_path, caplog):
    text = (path := elan(tmp_path / "talk.eaf", {"words": [*WORDS, (0.95, 0.99, "ña")]})).read_text()
    path.write_text(
        re.sub(r' (xsi:\w+|xmlns:xsi|VERSION|FORMAT|TIME_UNITS|MEDIA_FILE)="[^"]*"| TIME_VALUE="990"', "", text)
    )
    assert read(path) == EXPECTED and "1 annotation without times" in caplog.text


def test_glosses_and_sentences_are_no_words(read, tmp_path, caplog):
    glosses = [(start, end, "house") for start, end, _ in WORDS]
    assert (
        read(elan(tmp_path / "a.eaf", {"A_word-txt-qaa": WORDS, "A_word-gls-fr": glosses, "A_morph-txt": WORDS}))
        == EXPECTED
    )
    with pytest.raises(TorchsegError, match="choose the word tier"):
        read(elan(tmp_path / "a.eaf", {"word-qaa": WORDS, "word-en": glosses}))
    with pytest.raises(TorchsegError, match="holds sentences"):
        read(elan(tmp_path / "a.eaf", {"text": [(0.1, 0.9, "wasi kan wasi")]}, [("other.wav", 0)]))
    elan(tmp_path / "talk.eaf", {"words": WORDS})
    assert read(tmp_path) == EXPECTED and "of sentences without word times: a.eaf" in caplog.text


def test_noises_and_punctuation_are_no_words(read, tmp_path, caplog):
    labels = ["“Wasi", "kan,", "wasi?”", "{NS}", "[laughs]", "<unk>", "((  ))", "++COUGH++", "xxx", "."]
    times = [own[:2] for own in WORDS] + [(0.9, 0.95)] * 7
    (path := tmp_path / "a.wrd").write_text(
        "".join(f"talk {a} {b} {own}\n" for (a, b), own in zip(times, labels, strict=True)), "utf-8"
    )
    assert read(path) == EXPECTED and "punctuation" in caplog.text
    assert list(read_examples(path, None, Corpus.find(tmp_path / "audio").utterances).words) == EXPECTED
    path.write_text("talk 0 1 !ka\ntalk 1 2 ta?\ntalk 2 3 a:\ntalk 3 4 @\n")
    assert read_alignments(path).cluster.tolist() == ["!ka", "ta?", "a:"] and len(read_alignments(path, "phones")) == 4


@pytest.mark.parametrize(("column", "name"), [("Type", "talk.wav"), ("Tier", r"D:\audio\Talk.WAV")])
def test_a_table_of_several_tiers_that_names_files(column, name, read, tmp_path):
    rows = [(*own, kind) for own, kind in zip(WORDS, ("words", "Words", "words"), strict=True)] + [
        (0.1, 0.2, "w", "phones")
    ]
    lines = [f"File,Begin,End,Label,{column}", *(",".join(map(str, (name, *row))) for row in rows)]
    (path := tmp_path / "a.csv").write_text("\n".join(lines))
    assert read(path) == EXPECTED and read(path, "phones") == [("talk", 0.1, 0.2, "w")]


NFD = unicodedata.normalize("NFD", "récit")
LAYOUTS = {
    "metadata.csv": ("data", "file_name,transcription,speaker_id\ndata/1.wav,a,x\ndata/2.wav,b,y\n"),
    "validated.tsv": ("clips", 'client_id\tpath\tsentence\tsegment\nx\t1.wav\t"a\t\ny\t2.wav\tb\t\n'),
    "test.tsv": ("audio/test", "id\tfile_name\tSpk\n7\t1.wav\tx\n7\t2.wav\ty\n"),
    "mac.csv": (NFD, "path,participant\nrécit/1.wav,x\nRÉCIT/2.WAV,y\n"),
    "windows.csv": ("day 1", "path;speaker name\nD:\\field\\day 1\\1.wav;x\n.\\Day 1\\2.wav;y\n"),
    "metadata.jsonl": ("a", "\n".join(json.dumps({"audio": {"path": f"a/{n}.wav"}, "speaker_id": n}) for n in (1, 2))),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_manifests_of_public_corpora_and_other_systems(name, tmp_path):
    folder, text = LAYOUTS[name]
    paths = [write_audio(tmp_path / folder / f"{number}.wav") for number in (1, 2)]
    (tmp_path / name).write_text(text, "utf-8")
    found = Corpus.find(tmp_path / name, strict=True).utterances
    assert sorted(own.path for own in found) == paths and len({own.speaker for own in found}) == 2


def test_a_table_without_a_header_loses_no_row(tmp_path, caplog):
    paths = [write_audio(tmp_path / "audio" / "dev" / f"{number}.wav") for number in (1, 2)]
    (table := tmp_path / "dev.tsv").write_text("40\t1.wav\tyes, no\t16000\n41\t2.wav\tno\t16000\n")
    assert [own.path for own in Corpus.find(table).utterances] == paths and "no header row" in caplog.text
    table.write_text("1.wav\t0\t0.5\n1.wav\t0.5\t1\n")
    with pytest.raises(TorchsegError, match="found no header row"):
        Corpus.find(table)


def test_nemos_lines_give_parts_and_their_texts(tmp_path):
    write_audio(tmp_path / "talk.wav")
    items = [{"audio_filepath": "talk.wav", "offset": at, "duration": 0.25, "text": f"say {at}"} for at in (0, 0.5)]
    (path := tmp_path / "manifest.json").write_text("\n".join(map(json.dumps, items)))
    utterances = Corpus.find(path).utterances
    assert [own[1:] for own in read_examples(path, None, utterances).sentences] == [
        (0, 0.25, "say 0"),
        (0.5, 0.75, "say 0.5"),
    ]
    assert [(own.start, own.end) for own in utterances] == [(0, 0.25), (0.5, 0.75)]


def test_a_small_text_file_takes_little_memory(tmp_path):
    (path := tmp_path / "a.txt").write_text("word")
    tracemalloc.start()
    text, peak = read_text(path), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert text == "word" and peak < 2**22

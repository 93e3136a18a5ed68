import functools
import http.server
import json
import re
import shutil
import threading

import av
import numpy as np
import pytest

from tests.corpus.audio.shorten import shorten_sphere
from tests.helpers import TINY, burst, cli, refusal, write_audio
from torchseg.corpus import Corpus
from torchseg.corpus.annotations.alignments import read_alignments, read_transcripts


@pytest.fixture
def spoken_digits(tmp_path):
    """Digit d lasts 0.2 + d / 50 seconds, between silences."""
    for speaker in ("a", "b"):
        for digit in range(10):
            write_audio(
                tmp_path / "source" / "top" / "recordings" / f"{digit}_{speaker}_0.wav",
                burst(8000, end=0.5 + digit / 50),
                8000,
            )
    return tmp_path / "source"


def check_digits(out):
    words, utterances = read_alignments(out / "words.wrd"), Corpus.find(out / "audio").utterances
    assert len(words) == 20 and "CC BY-SA" in (out / "CREDIT.txt").read_text()
    np.testing.assert_allclose((words.end - words.start)[words.cluster == "five"], 0.3, atol=0.011)
    assert [own[-1].end for own in words.by_utterance().values()] == pytest.approx([u.duration for u in utterances])


def test_digits_from_a_folder_and_never_over_other_files(spoken_digits, tmp_path):
    cli("prepare", "digits", "--source", spoken_digits, "--out", tmp_path / "out")
    check_digits(tmp_path / "out")
    assert "not empty" in refusal("prepare", "digits", "--source", spoken_digits, "--out", tmp_path / "out")
    assert "no folder 'etc'" in refusal("prepare", "an4", "--source", spoken_digits, "--out", tmp_path / "other")


def test_digits_from_a_server(spoken_digits, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (served := tmp_path / "served").mkdir()
    for kind in ("gztar", "zip"):
        shutil.make_archive(served / "data", kind, spoken_digits)
    whole = (served / "data.tar.gz").read_bytes()
    (served / "cut.tar.gz").write_bytes(whole[: len(whole) // 2])
    with http.server.HTTPServer(
        ("127.0.0.1", 0), functools.partial(http.server.SimpleHTTPRequestHandler, directory=served)
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        try:
            for name in ("data.tar.gz", "data.zip"):
                cli("prepare", "digits", "--source", f"{url}/{name}", "--out", tmp_path / name)
                check_digits(tmp_path / name)
            assert "404" in refusal("prepare", "digits", "--source", f"{url}/gone", "--out", tmp_path / "out")
            assert "cannot be unpacked" in refusal(
                "prepare", "digits", "--source", f"{url}/cut.tar.gz", "--out", tmp_path / "out"
            )
            assert not (tmp_path / "out").exists()
        finally:
            server.shutdown()


def test_an4_is_force_aligned(demo, tmp_path):
    lines, chosen = [], demo.corpus.utterances[:4]
    for number, utterance in enumerate(chosen):
        write_audio(tmp_path / "wav" / "clstk" / "m1" / f"an{number}.wav", utterance.read(0, 9, 16000).numpy())
        text = " ".join(word.cluster for word in demo.words.by_utterance()[utterance.id])
        lines.append(f"<s> {text.upper()}{' A' * (number == 3)} </s> (an{number})\n")
    (tmp_path / "etc").mkdir()
    (tmp_path / "etc" / "an4_train.transcription").write_text("".join(lines))
    cli("prepare", "an4-digits", "--source", tmp_path, "--out", tmp_path / "out")
    found = read_alignments(tmp_path / "out" / "words.wrd")
    true = demo.words[np.isin(demo.words.utterance, [u.id for u in chosen[:3]])]
    assert found.cluster.tolist() == true.cluster.tolist() and np.median(abs(found.start - true.start)) < 0.06
    assert list(Corpus.find(tmp_path / "out" / "audio").by_id()) == ["m1/an0", "m1/an1", "m1/an2"]


def test_librispeech_is_force_aligned_with_unknown_words(demo, tmp_path):
    chosen, words = demo.corpus.utterances[:17], demo.words.by_utterance()
    for speaker, utterance in enumerate(chosen, 10):
        chapter = tmp_path / "LibriSpeech" / "train-clean-5" / str(speaker) / "7"
        write_audio(chapter / f"{speaker}-7-0000.flac", utterance.read(0, 9, 16000).numpy())
        text = " ".join(word.cluster for word in words[utterance.id]).replace("seven", "sevvn")
        (chapter / f"{speaker}-7.trans.txt").write_text(f"{speaker}-7-0000 {text.upper()}\n")
    cli("prepare", "libri", "--source", tmp_path / "LibriSpeech", "--out", tmp_path / "out")
    found = read_alignments(tmp_path / "out" / "words.wrd")
    true = demo.words[np.isin(demo.words.utterance, [u.id for u in chosen[:16]])]
    assert "sevvn" in found.cluster and np.median(abs(found.start - true.start)) < 0.06
    assert list(Corpus.find(tmp_path / "out" / "audio").by_id()) == [f"{n}/{n}-7-0000" for n in range(10, 26)]


def test_mboshi_is_renamed_and_unusable_files_are_named(tmp_path):
    for name in ("sp_x_1", "sp_x_2", "sp_x_3"):
        write_audio(tmp_path / "full_corpus_newsplit" / "train" / f"{name}.wav")
    (table := tmp_path / "ZRC_scoring" / "mboshi" / "alignment_mb").mkdir(parents=True)
    (table / "alignment_word.txt").write_text("sp_x_1 0.3 9 late\nsp_x_3 0.3 0.7 ngá\n")
    said = cli("prepare", "mboshi", "--source", tmp_path, "--out", tmp_path / "out").err
    assert said.count("Leaving out") == 2 and "66 ms late" in said
    assert list(read_alignments(tmp_path / "out" / "words.wrd")) == [("sp_0000", 0.3, 0.7, "ngá")]
    assert list(Corpus.find(tmp_path / "out" / "audio").by_id()) == ["sp/sp_0000"]


def write_video_sound(path, codec):
    """A second of sound at 44.1 kHz, in a video's container."""
    path.parent.mkdir(parents=True, exist_ok=True)
    frame = av.AudioFrame.from_ndarray(burst(44100, 1.0).astype(np.float32)[None], format="flt", layout="mono")
    frame.sample_rate = 44100
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, rate=44100, layout="mono")
        container.mux([*stream.encode(frame), *stream.encode(None)])


def test_grid_takes_the_sound_of_videos_and_leaves_out_silence(tmp_path):
    write_video_sound(tmp_path / "data" / "s1" / "bbaf2n.mpg", "mp2")
    (times := tmp_path / "data" / "alignments" / "s1" / "bbaf2n.align").parent.mkdir(parents=True)
    times.write_text("0 7500 sil\n7500 12500 bin\n12500 13000 sp\n13000 17500 blue\n")
    cli("prepare", "grid", "--source", tmp_path, "--out", tmp_path / "out")
    words = [("bbaf2n", 0.3, 0.5, "bin"), ("bbaf2n", 0.52, 0.7, "blue")]
    assert list(read_alignments(tmp_path / "out" / "words.wrd")) == words
    corpus = Corpus.find(tmp_path / "out" / "audio")
    assert corpus.sample_rate == 16000 and corpus.utterances[0].duration == pytest.approx(1, abs=0.05)
    times.write_text("0 7500\n")
    assert "bbaf2n.align, line 1" in refusal("prepare", "grid", "--source", tmp_path, "--out", tmp_path / "other")


@pytest.fixture
def unaligned(monkeypatch):
    """For sources whose sound is no speech."""
    monkeypatch.setattr("torchseg.runner.aligning.word_times", lambda audio, text: [])


@pytest.mark.usefixtures("unaligned")
def test_kichwa_has_sentences_and_translations_and_names_what_it_leaves_out(tmp_path):
    texts = {"1_0": "¿Ima ninki, Ñaña?", "1_1": "2 wata", "1_2": "mana", "1_3": "ari", "11_0": "shina"}
    table = (f"# sent_id = {name}\n# sent = {text}\n# trans = ¿Qué  dices?\n\n" for name, text in texts.items())
    (tmp_path / "kc_killkan-ud-test.conllu").write_text("".join(table), "utf-8")
    for clip, text in enumerate([texts["1_0"], texts["1_1"], "shuk"], 1):
        write_video_sound(video := tmp_path / "data" / "Chapter1" / str(clip) / f"{clip}.mp4", "aac")
        video.with_suffix(".eaf").write_text(f"<ANNOTATION_VALUE>{text}</ANNOTATION_VALUE>", "utf-8")
    said = cli("prepare", "kichwa", "--source", tmp_path, "--out", out := tmp_path / "out").err
    assert re.findall(r"Leaving out (\w+)", said) == ["ch01_001", "ch01_002", "ch01_003"]
    assert read_transcripts(out / "text.txt") == {"ch01_000": ["ima", "ninki", "ñaña"]}
    assert (out / "translations.tsv").read_text("utf-8") == "utterance\ttranslation\nch01_000\t¿Qué dices?\n"
    assert list(Corpus.find(out / "audio").by_id()) == ["ch01/ch01_000"]


def test_sentences_get_word_times(demo, tmp_path):
    spoken, lines, ends = demo.words.by_utterance(), [], []
    for number, own in enumerate(demo.corpus.utterances[:40]):
        write_audio(tmp_path / "data" / "records" / "train" / f"{number:02d}.wav", own.read(0, own.end, 16000).numpy())
        lines.append(f"{number:02d}:{' '.join(word.cluster for word in spoken[own.id])}\n")
        ends += [word.end for word in spoken[own.id]]
    (tmp_path / "data" / "raw_text_file.txt").write_text("".join(lines))
    cli("prepare", "yoruba", "--source", tmp_path, "--out", tmp_path / "out")
    words = read_alignments(tmp_path / "out" / "words.wrd")
    assert words.utterance[0] == "yor_0000" and np.mean(abs(words.end - ends) < 0.06) > 0.8


@pytest.mark.usefixtures("unaligned")
def test_yoruba_keeps_its_tone_marks(tmp_path):
    for name in ("test/b", "train/a", "train/untranscribed", "val/c"):
        write_audio(tmp_path / "data" / "records" / f"{name}.wav")
    (tmp_path / "data" / "raw_text_file.txt").write_text("a:Ọ̀rọ̀: yorùbá.\nb:Ẹ jọwọ\nc:owó\n", "utf-8")
    assert "untranscribed" in cli("prepare", "yoruba", "--source", tmp_path, "--out", out := tmp_path / "out").err
    assert read_transcripts(out / "text.txt") == {"yor_0000": ["ẹ", "jọwọ"], "yor_0001": ["ọ̀rọ̀", "yorùbá"]}
    assert not (out / "translations.tsv").exists() and len(Corpus.find(out / "audio").utterances) == 2


@pytest.mark.parametrize(
    ("prefix", "case", "kind"),
    [("", str.lower, "NIST"), ("", str.upper, "shorten"), ("data/adults/", str.lower, "FLAC")],
)
def test_tidigits_as_the_ldc_ships_it(prefix, case, kind, tmp_path):
    names = ["train/man/ae/o31za", "train/woman/ac/o31za", "train/woman/ac/9b", "test/man/ah/zoa", "train/boy/am/1a"]
    for seed, name in enumerate(names):
        samples = burst(20000, 1.28, end=1.0, seed=seed)
        path = write_audio(
            tmp_path / "ldc" / case(prefix + name + (".flac" if kind == "FLAC" else ".wav")),
            samples,
            20000,
            format=kind.replace("shorten", "NIST"),
        )
        if kind == "shorten":
            path.write_bytes(shorten_sphere((samples * 2**15).astype(np.int16), 20000))
    cli("prepare", "tidigits", "--source", tmp_path / "ldc", "--out", tmp_path / "out")
    part, digits = tmp_path / "out" / "train", ["oh", "three", "one", "zero"]
    assert read_transcripts(part / "transcripts.txt") == {names[0]: digits, names[1]: digits, names[2]: ["nine"]}
    assert [u.speaker for u in Corpus.find(part / "manifest.tsv", strict=True).utterances] == [
        "man/ae",
        "woman/ac",
        "woman/ac",
    ]
    assert read_transcripts(tmp_path / "out" / "test" / "transcripts.txt") == {names[3]: ["zero", "oh"]}

    data = ["--data.path", part / "manifest.tsv", "--data.transcripts", part / "transcripts.txt"]
    cli(
        "train",
        *TINY,
        *data,
        "--detector=SpeechDetector",
        "--embedder=Downsample",
        "--rounds=1",
        "--out",
        tmp_path / "run",
    )
    scored = json.loads(
        cli("evaluate", tmp_path / "run" / "segments.tsv", "--transcripts", part / "transcripts.txt", "--json").out
    )
    assert scored["wer"] == round(json.loads((tmp_path / "run" / "metrics.json").read_text())["wer"], 1)

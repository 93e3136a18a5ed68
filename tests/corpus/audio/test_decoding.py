import io
import re

import av
import numpy as np
import pytest
import soundfile

from tests.helpers import burst, write_audio
from torchseg.corpus import Corpus
from torchseg.corpus.audio import reading as audio
from torchseg.runner.settings.recipe import DEMO_FOLDER

TIMES = [0.5, 2.5, 5.2]


class Pipe(io.BytesIO):
    """A muxer cannot go back to write the length."""

    def seekable(self):
        return False


def sound(rate=16000):
    """Six seconds, with three chords."""
    return sum(burst(rate, 6, start, start + 0.4, seed) for seed, start in enumerate(TIMES)).astype(np.float32)


def encoded(kind, codec, rate=16000, part=slice(None), file=io.BytesIO, video=False, **options):
    buffer = file()
    with av.open(buffer, "w", kind, options) as container:
        container.metadata["title"] = "cafe"
        picture = video and container.add_stream("mpeg4", 25, width=16, height=16)
        stream = container.add_stream(codec, rate, layout="mono", bit_rate=32000)
        frame = av.AudioFrame.from_ndarray(sound(rate)[None, part], "fltp", "mono")
        frame.sample_rate, frame.pts = rate, 0
        container.mux([*stream.encode(frame), *stream.encode()])
        if picture:
            container.mux([*picture.encode(av.VideoFrame(16, 16, "yuv420p")), *picture.encode()])
    return buffer.getvalue()


def onsets(path):
    (utterance,) = Corpus.find(path, strict=True).utterances
    blocks = [block.waveform for block in utterance.blocks(8000)]
    loud = blocks[0].unfold(0, 80, 80).std(1).numpy() > 0.05
    return (np.flatnonzero(np.diff(loud.astype(int)) > 0) + 1) / 100


def by_libsndfile(kind, subtype=None, part=slice(None), rate=16000, **options):
    soundfile.write(buffer := io.BytesIO(), sound(rate)[part], rate, subtype, format=kind, **options)
    return buffer.getvalue()


def without_length(mp3):
    """Without the first frame, which states it."""
    return mp3[mp3.index(mp3[:2], mp3.index(b"Xing")) :]


HALVES = slice(32000), slice(32000, None)
FILES = {
    "a.m4a": lambda: encoded("mp4", "aac"),
    "a.webm": lambda: encoded("webm", "libopus", 48000, file=Pipe),
    "browser.wav": lambda: encoded("webm", "libopus", 48000, file=Pipe),
    "a.aac": lambda: encoded("adts", "aac", 44100),
    "a.wma": lambda: encoded("asf", "wmav2", 44100),
    "video.mov": lambda: encoded("mov", "aac", video=True),
    "camcorder.MTS": lambda: encoded("mpegts", "ac3", 48000, video=True),
    "REC0001": lambda: by_libsndfile("WAV"),
    "gsm.wav": lambda: by_libsndfile("WAV", "GSM610", rate=8000),
    "streamed.flac": lambda: encoded("flac", "flac", file=Pipe),
    "vbr.mp3": lambda: without_length(by_libsndfile("MP3", rate=44100, bitrate_mode="VARIABLE", compression_level=0.5)),
    "joined.mp3": lambda: encoded("mp3", "mp3", 44100, slice(88200)) + encoded("mp3", "mp3", 32000, slice(64000, None)),
    "joined.ogg": lambda: b"".join(by_libsndfile("OGG", part=half) for half in HALVES),
    "joined.flac": lambda: b"".join(by_libsndfile("FLAC", part=half) for half in HALVES),
}


@pytest.mark.parametrize("name", FILES)
def test_all_of_the_sound_is_read_at_its_time(name, tmp_path):
    (tmp_path / name).write_bytes(FILES[name]())
    np.testing.assert_allclose(onsets(tmp_path), TIMES, atol=0.13 if "joined" in name else 0.06)


@pytest.mark.parametrize(("name", "kind", "codec"), [("a.flac", "flac", "flac"), ("a.m4a", "mp4", "aac")])
def test_damage_is_reported_and_later_times_stay_true(name, kind, codec, tmp_path, caplog):
    data = bytearray(encoded(kind, codec))
    middle = len(data) * 6 // 10
    data[middle : middle + 600] = b"\xff" * 600
    (tmp_path / name).write_bytes(data)
    np.testing.assert_allclose(onsets(tmp_path), TIMES, atol=0.03)
    assert re.search(f"{name}: .*(damaged packet|missing)", caplog.text)


def test_what_is_left_of_a_cut_file_is_read_and_reported(tmp_path):
    (tmp_path / "a.flac").write_bytes((data := by_libsndfile("FLAC"))[: len(data) * 2 // 3])
    np.testing.assert_allclose(onsets(tmp_path), TIMES[:2], atol=0.02)
    assert re.search(r"a.flac: .*ends after \d.\d of 6.0 s", Corpus.find(tmp_path).faults[0])


def test_intact_ogg_files_keep_their_exact_length():
    files = sorted(DEMO_FOLDER.glob("audio/*/*.ogg"))
    assert files and [audio.probe(path).samples for path in files] == [soundfile.info(path).frames for path in files]


def test_other_files_are_not_taken_for_sound(tmp_path, caplog):
    write_audio(tmp_path / "talk.wav")
    (tmp_path / "talk.mp4").write_bytes(FILES["video.mov"]())
    (tmp_path / "list.m3u8").write_text("#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\ntalk.wav\n#EXT-X-ENDLIST\n")
    (tmp_path / "list.txt").write_text("ffconcat version 1.0\nfile talk.wav\n")
    for seed in range(30):
        np.save(tmp_path / f"{seed}.npy", np.random.default_rng(seed).standard_normal((300, 40), np.float32))
    corpus = Corpus.find(tmp_path)
    assert list(corpus.by_id()) == ["talk"] and not corpus.skipped
    assert "talk.mp4, since talk.wav seems to be its sound" in caplog.text


def test_tags_need_not_be_utf_8(tmp_path):
    content = encoded("mp4", "aac")
    assert b"cafe" in content
    (tmp_path / "a.m4a").write_bytes(content.replace(b"cafe", "café".encode("latin-1")))
    np.testing.assert_allclose(onsets(tmp_path), TIMES, atol=0.1)

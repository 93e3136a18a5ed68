"""Word time missed and false tokens a minute, when runs of `auto` segment long recordings with each detector."""

from functools import partial
from pathlib import Path

import numpy as np
import yaml

from benchmarks.accuracy.bench import Bench
from benchmarks.accuracy.conversations import Scene, recorded
from benchmarks.accuracy.corpora import seconds_of, words_of
from benchmarks.accuracy.presets import auto
from benchmarks.copies import files_of, subset
from torchseg import Segmentation
from torchseg._support.table import markdown_table

SCENES = {
    "a tenth is speech": Scene(1, speech_share=0.1),
    "one speaker 22 dB quieter": Scene(0.5, room=-75, second_speaker=-48),
    "noises that come and go": Scene(3, noises=True),
}
CLEAN_FILES = {"an4": 2, "mboshi": 10}  # every so many
NEAR = 0.25  # seconds from a word, beyond which a token's middle is false


def errors(tokens: Segmentation, words: Segmentation, minutes: float) -> str:
    missed, false = 0.0, 0
    for name in {*words.utterance, *tokens.utterance}:
        own, true = tokens[tokens.utterance == name], words[words.utterance == name]
        overlaps = np.minimum.outer(own.end, true.end) - np.maximum.outer(own.start, true.start)
        missed += (true.end - true.start).sum() - overlaps.clip(0).sum()
        middles = (own.start + own.end)[:, None] / 2
        false += (~((true.start - NEAR <= middles) & (middles <= true.end + NEAR)).any(1)).sum()
    return f"{100 * missed / (words.end - words.start).sum():.1f} / {false / minutes:.1f}"


def with_speech_detector(run: Path) -> Path:
    """A folder that holds the same trained run, with `SpeechDetector` in its config."""
    other = run.with_name(f"{run.name}-SpeechDetector")
    other.mkdir(exist_ok=True)
    for path in run.iterdir():
        if path.name != "config.yaml" and not (other / path.name).is_symlink():
            (other / path.name).symlink_to(Path("..", run.name, path.name))
    config = yaml.safe_load((run / "config.yaml").read_text("utf-8"))
    settings = {key: config["detector"]["init_args"][key] for key in ("min_pause", "margin")}
    config["detector"] = {"class_path": "torchseg.features.SpeechDetector", "init_args": settings}
    (other / "config.yaml").write_text(yaml.safe_dump(config), "utf-8")
    return other


def finding_speech(bench: Bench) -> str:
    rows, results = [], bench.train(auto(bench.corpus(name)) for name in CLEAN_FILES)
    for (name, step), result in zip(CLEAN_FILES.items(), results, strict=True):
        source, runs = bench.corpus(name), (with_speech_detector(result.folder), result.folder)
        copies = {"clean": bench.copy(subset, source, files_of(source)[::step])}
        copies |= {title: bench.copy(recorded, source, scene) for title, scene in SCENES.items()}
        for title, copy in copies.items():
            found = bench.in_parallel(partial(bench.segment, corpus=copy), runs)
            minutes = sum(seconds_of(copy).values()) / 60
            rows.append([name, title, minutes, *(errors(tokens, words_of(copy), minutes) for tokens in found)])
    return markdown_table(["Corpus", "Recording", "Minutes", "`SpeechDetector`", "`VoiceDetector`"], rows)

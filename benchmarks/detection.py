"""Word time missed and false tokens a minute, by each detector, in `auto`'s runs on an4 and mboshi."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from common import Table, arguments, show_table, words_of
from copies import files_of, subset
from natural_speech import trained
from recordings import Scene, recorded
from silero_vad import get_speech_timestamps, load_silero_vad
from torch import Tensor

from torchseg import Segmentation
from torchseg.corpus import Corpus
from torchseg.corpus.utterance import resampled
from torchseg.features import Features, SpeechDetector
from torchseg.runner.applying import FinishedRun
from torchseg.spans import Spans

SCENES = {
    "a tenth is speech": Scene(1, speech_share=0.1),
    "one speaker 22 dB quieter": Scene(0.5, room=-75, second_speaker=-48),
    "noises that come and go": Scene(3, noises=True),
}
CLEAN_FILES = {"an4": 2, "mboshi": 10}  # every so many
NEAR = 0.25  # seconds from a word, beyond which a token's middle is false


class PackagesVerdict(Features):
    """1 where silero-vad, run as its documentation says, finds speech."""

    def __init__(self, frame_rate: float) -> None:
        super().__init__()
        self.frame_rate = frame_rate

    def forward(self, waveform: Tensor, sample_rate: int) -> Tensor:
        spoken = torch.zeros(math.ceil(len(waveform) / sample_rate * self.frame_rate), 1)
        for turn in get_speech_timestamps(resampled(waveform, sample_rate, 16_000), load_silero_vad()):
            start, end = (round(turn[edge] / 16_000 * self.frame_rate) for edge in ("start", "end"))
            spoken[start:end] = 1
        return spoken


class SileroAlone(SpeechDetector):
    def cues(self, frame_rate: float) -> list[Features]:
        return [*super().cues(frame_rate), PackagesVerdict(frame_rate)]

    def __call__(self, loudness: np.ndarray, frame_rate: float, *others: np.ndarray) -> Spans:
        return self._stretches(others[0], loudness, frame_rate)


def errors(tokens: Segmentation, words: Segmentation, minutes: float) -> str:
    missed, false = 0.0, 0
    for name in {*words.utterance, *tokens.utterance}:
        own, true = tokens[tokens.utterance == name], words[words.utterance == name]
        overlaps = np.minimum.outer(own.end, true.end) - np.maximum.outer(own.start, true.start)
        missed += (true.end - true.start).sum() - overlaps.clip(0).sum()
        middles = (own.start + own.end)[:, None] / 2
        false += (~((true.start - NEAR <= middles) & (middles <= true.end + NEAR)).any(1)).sum()
    return f"{100 * missed / (words.end - words.start).sum():.1f} / {false / minutes:.1f}"


def table(corpora: Path, out: Path) -> Table:
    rows: list[list[object]] = []
    runs = trained([(corpora / name, "none", 0) for name in CLEAN_FILES], out)
    for (name, step), metrics in zip(CLEAN_FILES.items(), runs, strict=True):
        run, source = FinishedRun(metrics["run"], trust=False), corpora / name
        own = run.recipe.detector
        detectors = SpeechDetector(min_pause=own.min_pause, margin=own.margin), SileroAlone(min_pause=0, margin=0), own
        sets = {"clean": subset(source, files_of(source)[::step], out / f"{name}-clean")}
        for number, (title, scene) in enumerate(SCENES.items()):
            sets[title] = recorded(source, scene, out / f"{name}-scene-{number}")
        for title, folder in sets.items():
            corpus, words = Corpus.find(folder / "audio"), words_of(folder)
            rows.append([name, title, minutes := sum(part.duration for part in corpus.utterances) / 60])
            for detector in detectors:
                run.recipe = replace(run.recipe, detector=detector)
                rows[-1].append(errors(run.segment(run.extract_features(corpus).speech), words, minutes))
    return ["Corpus", "Recording", "Minutes", "`SpeechDetector`", "silero-vad alone", "`VoiceDetector`"], rows


if __name__ == "__main__":
    options = arguments(__doc__, "corpora", "out").parse_args()
    show_table(*table(options.corpora, options.out), options.json)

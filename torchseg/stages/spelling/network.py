"""A network that hears letters, trained by connectionist temporal classification (CTC) on single words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, ctc_loss, pad

from torchseg._support import scratch
from torchseg._support.devices import lazy_device_map, placed
from torchseg._support.noise import Noise
from torchseg._support.optimising import OptimiserSettings, optimise
from torchseg._support.settings import Settings, non_negative, positive, share
from torchseg.errors import require_positive
from torchseg.spans import Spans, batches
from torchseg.stages.spelling.alphabet import Alphabet, Spelled
from torchseg.stages.supervision.classifier import BLOCK, ClassifierSettings, FrameClassifier

_ROUNDED = 32  # a batch has a multiple of so many frames, since oneDNN compiles code for each new shape


@dataclass(frozen=True)
class LetterSettings(Settings):
    """The letter network, and its training.

    Args:
        dilations: the dilation of each convolution. With a wider view, it would learn the words by heart.
        hidden: units in each layer.
        dropout: the share of them that are dropped.
        noise: noise on the input, relative to the features' spread: once for each sequence, and for each frame.
        stretch: the log of the largest factor by which a sequence is sped up or slowed down.
        words: the most consecutive words in a sequence.
        own_weight: the weight of a letter's own output, beside 1 for those of its base and its accents.
        edge_weight: the weight of the loss for the words' edges, beside 1 for that of the letters.
        edge_blur: the standard deviation of an edge's position, in seconds.
        optimiser: how it is trained; a batch counts sequences.
    """

    dilations: tuple[int, ...] = (1, 2)
    hidden: int = positive(128)
    dropout: float = share(0.05)
    noise: float = non_negative(0.6)
    stretch: float = non_negative(0.25)
    words: int = positive(4)
    own_weight: float = positive(0.5)
    edge_weight: float = non_negative(2.0)
    edge_blur: float = positive(0.025)
    optimiser: OptimiserSettings = OptimiserSettings(batch_size=12)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(dilations=min(self.dilations, default=0))


@dataclass(frozen=True)
class Words:
    """Spelled tokens to train on, in order of time."""

    spans: Spans
    spellings: Sequence[Spelled]
    weights: np.ndarray  # how much each counts in the loss
    chances: np.ndarray  # how often a sequence begins with each

    def __len__(self) -> int:
        return len(self.spans)

    def __getitem__(self, kept: np.ndarray) -> "Words":
        rows = np.arange(len(self))[kept]
        return Words(self.spans[rows], [self.spellings[row] for row in rows], self.weights[rows], self.chances[rows])

    def __add__(self, other: "Words") -> "Words":
        numbers = np.r_[self.weights, other.weights], np.r_[self.chances, other.chances]
        both = Words(self.spans + other.spans, [*self.spellings, *other.spellings], *numbers)
        return both[np.argsort(both.spans.start)]


class LetterNetwork(nn.Module):
    parts: Tensor

    def __init__(self, features: int, alphabet: Alphabet, settings: LetterSettings) -> None:
        super().__init__()
        self.register_buffer("parts", alphabet.parts(settings.own_weight), persistent=False)
        self.settings, self.features = settings, features
        layers = ClassifierSettings(settings.dilations, settings.dropout)
        self.layers = FrameClassifier(features, settings.hidden, self.parts.shape[1], layers)

    @staticmethod
    def together(networks: Sequence["LetterNetwork"], frames: Tensor) -> Tensor:
        """(frame, 1 + letter) the networks' mean log odds of an edge, and log probabilities of the letters."""

        def within(block: slice) -> Tensor:
            odds = [own.layers.odds_in(frames[:, : own.features], block) for own in networks]
            return networks[0]._outputs(torch.stack(odds).mean(0))

        with placed(nn.ModuleList(own.layers for own in networks)):
            return scratch.joined(lazy_device_map(within, batches(len(frames), BLOCK)))

    def fit(self, frames: Tensor, frame_rate: float, words: Words, steps: int) -> Iterator[float]:
        """Yield each batch's loss."""
        frames, random = frames[:, : self.features], (noise := Noise()).random
        spread = self.settings.noise * frames[words.spans.start].var(0).mean().sqrt().item()
        breaks = np.r_[
            np.flatnonzero(words.spans.start[1:] - words.spans.end[:-1] > 2 * self.layers.reach) + 1, len(words)
        ]
        chances = np.cumsum(words.chances)

        def loss(size: int) -> Tensor:
            first = np.searchsorted(chances, chances[-1] * random.random(size))
            runs = Spans(
                first, np.minimum(first + self.settings.words, breaks[np.searchsorted(breaks, first, "right")])
            )
            rows, sequence, places = self._packed(words.spans, runs, random)
            inputs = frames.index_select(0, torch.from_numpy(rows.clip(0, len(frames) - 1)))
            inputs.add_(noise.normal(*inputs.shape), alpha=spread)
            inputs.add_(noise.normal(size, self.features).index_select(0, torch.from_numpy(sequence)), alpha=spread)
            padded = pad(inputs, (0, 0, 0, -len(inputs) % _ROUNDED))
            outputs, chosen = self._outputs(self.layers(padded[None], noise)[0]), runs.rows()
            weights = torch.from_numpy(words.weights[chosen]).float()
            edges = _edge_loss(outputs[:, 0], places, weights, self.settings.edge_blur * frame_rate)
            start, end = np.rint([places.start, places.end]).astype(np.int64) + random.integers(-1, 2, (2, len(chosen)))
            spellings = [words.spellings[row] for row in chosen]
            letters = _letter_losses(outputs[:, 1:], Spans(start, np.maximum(end, start + 1)), spellings)
            return letters @ weights / sum(map(len, spellings)) + self.settings.edge_weight * edges

        with placed(self.layers):
            yield from optimise(self, loss, steps, self.settings.optimiser)

    def _outputs(self, odds: Tensor) -> Tensor:
        return torch.cat([odds[:, :1], (odds[:, 1:] @ self.parts.T).log_softmax(1)], 1)

    def _packed(self, words: Spans, runs: Spans, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray, Spans]:
        """Runs of words at random speeds, end to end: their frames, each frame's run, and the words in the output."""
        margin, speeds = self.layers.reach + 2, np.exp(self.settings.stretch * random.uniform(-1, 1, len(runs)))
        origins = words.start[runs.start] - speeds * (margin + random.random(len(runs)))
        packed = Spans.adjacent(np.ceil((words.end[runs.end - 1] - origins) / speeds).astype(np.int64) + margin)
        sequence, run = (np.repeat(np.arange(len(runs)), own.lengths) for own in (packed, runs))
        rows = origins[sequence] + speeds[sequence] * (np.arange(len(sequence)) - packed.start[sequence] + 0.5)
        own, shift = words[runs.rows()].shifted(-origins[run]), packed.start[run] - self.layers.reach
        places = Spans(own.start / speeds[run], own.end / speeds[run]).shifted(shift)
        return np.floor(rows).astype(np.int64), sequence, places


def _letter_losses(letters: Tensor, spans: Spans, spellings: Sequence[Spelled]) -> Tensor:
    """CTC's loss for each span, under (frame, letter) log probabilities. One too short for its letters has none."""
    rows = (spans.start + np.arange(spans.lengths.max())[:, None]).clip(max=len(letters) - 1)
    padded = letters.index_select(0, torch.from_numpy(rows.ravel())).view(*rows.shape, -1)
    targets, sizes = [letter for own in spellings for letter in own], [len(own) for own in spellings]
    arguments = padded, torch.tensor(targets), torch.from_numpy(spans.lengths), torch.tensor(sizes)
    return ctc_loss(*arguments, reduction="none", zero_infinity=True)


def _edge_loss(odds: Tensor, words: Spans, weights: Tensor, blur: float) -> Tensor:
    """Only the frames in and just around the words count, since the other speech may have edges too."""
    frames = torch.arange(len(odds), dtype=torch.float32)
    start, end = (torch.from_numpy(own).float()[:, None] for own in (words.start, words.end))
    after_start, before_end = frames - start, end - frames
    nearest = torch.minimum(after_start.abs(), before_end.abs()).amin(0).clamp_(max=10 * blur)  # no denormal targets
    known = ((torch.minimum(after_start, before_end) >= -1) * weights[:, None]).amax(0)
    targets = torch.exp(-0.5 * (nearest / blur) ** 2)
    return binary_cross_entropy_with_logits(odds, targets, known, reduction="sum") / (known > 0).sum()

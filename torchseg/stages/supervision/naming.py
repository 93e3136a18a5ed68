"""The last stage of a run with examples: they take their places among the tokens, and name their clusters."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from torchseg._support.text import counted
from torchseg.corpus.annotations.examples import Examples, matching_tokens
from torchseg.embedders.slices import Slices, SliceSettings
from torchseg.errors import require_non_negative, require_positive, require_share
from torchseg.features import Speech
from torchseg.segmentation import Segmentation
from torchseg.stages.base import Analysis
from torchseg.stages.clustering.merging import centres
from torchseg.stages.context import Context, State
from torchseg.stages.refinement import Cycle, Refinement
from torchseg.stages.reporting import CostEstimate
from torchseg.stages.supervision.inserting import inserted

log = logging.getLogger(__name__)
_NAMED, _UNNAMED, _ALONE = "=", "#", "!"  # prefixes of labels, so that a name is never taken for a number


class Naming(Refinement):
    """A cluster takes the name that most of its examples have, and clusters of one name merge.

    Where two names both have many examples in a cluster, each token goes to the one whose examples are nearer.
    A cluster in which no name or such set of names has half of the examples stays nameless.

    Args:
        split_examples: the examples that a second name needs to take part of a cluster; fewer may be mistakes.
        split_share: the share of the cluster's examples that it needs as well.
        min_remainder: seconds; a shorter piece of a token is dropped when an example takes the rest.
        slices: how tokens and examples are embedded.
    """

    centres: Tensor  # (name, dim)

    def __init__(
        self,
        *,
        split_examples: int = 3,
        split_share: float = 0.2,
        min_remainder: float = 0.1,
        slices: SliceSettings = SliceSettings(count=4, dim=128, whitening=0.35),
    ) -> None:
        super().__init__("centres")
        require_positive(split_examples=split_examples)
        require_share(split_share=split_share)
        require_non_negative(min_remainder=min_remainder)
        self.split_examples, self.split_share, self.min_remainder = split_examples, split_share, min_remainder
        self.slices, self.examples = Slices(slices), Examples()
        self.names = list[str]()
        self.options = dict[str, list[int]]()  # for each of the earlier stage's clusters, the names that it may take
        self.checks = dict[str, list[int]]()  # for each new cluster, how many examples have its name, and how many not

    def estimate_cost(self, hours: float, cepstral: bool) -> CostEstimate:
        return CostEstimate(0, 0)

    def learn(self, given: Analysis, context: Context) -> Analysis:
        self.examples = context.examples
        return super().learn(given, context)

    def fit(self, speech: Speech, previous: Segmentation) -> Iterator[Cycle]:
        words, wrong = self.examples.words, self.examples.wrong
        rows = matching_tokens(words, previous)
        if len(words):
            self._vote(speech, previous, words, rows)
        tokens = self(speech, previous)
        checks = defaultdict[str, list[int]](lambda: [-1, 0])  # the example that gave the name proves nothing
        for label, name in zip(tokens.cluster[rows[rows >= 0]], words.cluster[rows >= 0], strict=True):
            checks[label][label != _NAMED + name] += 1
        for row, name in zip(matching_tokens(wrong, tokens).tolist(), wrong.cluster, strict=True):
            if row >= 0 and tokens.cluster[row] == _NAMED + name:
                checks[_NAMED + name][1] += 1
                tokens.cluster[row] = f"{_ALONE}{row}"
        if unnamed := sum(not name for name in wrong.cluster):
            log.info("%s from entries without a name will count once those are named", counted(unnamed, "wrong token"))
        self.checks = {label: [max(agreeing, 0), others] for label, (agreeing, others) in checks.items()}
        known = replace(words, cluster=np.array([_NAMED + name for name in words.cluster], object))
        yield Cycle(inserted(known, tokens, 1 / speech.frame_rate, self.min_remainder))

    def forward(self, speech: Speech, previous: Segmentation) -> Segmentation:
        labels = np.array([f"{_UNNAMED}{cluster}" for cluster in previous.cluster.tolist()], object)
        for cluster, rows in previous.by_cluster().items():
            if options := self.options.get(str(cluster)):
                nearest = np.zeros(len(rows), np.int64)
                if len(options) > 1:
                    vectors = self.slices(speech.frames, speech.spans(previous[rows]))
                    nearest = (vectors @ self.centres[options].T).argmax(1).numpy()
                labels[rows] = [_NAMED + self.names[options[index]] for index in nearest]
        return replace(previous, cluster=labels)

    def _vote(self, speech: Speech, tokens: Segmentation, words: Segmentation, rows: np.ndarray) -> None:
        names, numbers = np.unique(words.cluster, return_inverse=True)
        spans, members = speech.spans(tokens), tokens.by_cluster()
        vectors = self.slices.fit(speech.frames, spans)(speech.frames, speech.spans(words))
        self.names, self.centres = names.tolist(), normalize(centres(vectors, numbers))
        votes = defaultdict[int | str, Counter[int]](Counter)
        for cluster, number in zip(tokens.cluster[rows[rows >= 0]].tolist(), numbers[rows >= 0], strict=True):
            votes[cluster][int(number)] += 1
        for cluster, own in votes.items():
            most, least = max(own.values()), max(self.split_examples, self.split_share * own.total())
            options = [number for number, count in own.items() if count >= min(most, least)]
            if sum(own[number] for number in options[: None if most >= least else 1]) * 2 < own.total():
                continue  # most of its examples would have other names than it
            if most < least and len(options) > 1:  # a tie between a few goes to the word that the cluster is most like
                centre = self.slices(speech.frames, spans[members[cluster]]).mean(0)
                options = [options[int(torch.argmax(self.centres[options] @ centre))]]
            self.options[str(cluster)] = options

    def get_extra_state(self) -> State:
        return {"names": self.names, "options": self.options, "checks": self.checks}

    def set_extra_state(self, state: State) -> None:
        self.names, self.options, self.checks = state["names"], state["options"], state["checks"]

    def checks_of(self, labels: list[int | str]) -> np.ndarray:
        """(cluster, 2): how many examples in each of these clusters have its name, and how many have another."""
        return np.array([self.checks.get(str(label), [0, 0]) for label in labels])

    @staticmethod
    def names_of(labels: list[int | str]) -> dict[int, str]:
        """The names among these labels, by their positions."""
        return {number: text[1:] for number, text in enumerate(map(str, labels)) if text.startswith(_NAMED)}

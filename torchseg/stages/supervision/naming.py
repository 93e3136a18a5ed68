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
from torchseg.corpus.annotations.examples import Examples, counterparts
from torchseg.embedders.slices import Slices
from torchseg.features import Speech
from torchseg.segmentation import Segmentation
from torchseg.stages.base import Analysis
from torchseg.stages.clustering.merging import centres
from torchseg.stages.context import Context, State
from torchseg.stages.refinement import Cycle, Refinement
from torchseg.stages.reporting import CostEstimate
from torchseg.stages.supervision.inserting import inserted

log = logging.getLogger(__name__)
_NAMED, _UNNAMED, _ALONE = "=", "#", "!"  # before a label, so that a name is never taken for a number
# Of a cluster's examples, from which a second word gets its part; fewer may be slips.
_SPLIT_VOTES, _SPLIT_SHARE = 3, 0.2


class Naming(Refinement):
    """A cluster takes the name that most of its examples have, and clusters of one name merge.

    Where two names are both well attested in a cluster, each token goes to the one whose examples are nearer.
    """

    centres: Tensor  # (name, dim)

    def __init__(self) -> None:
        super().__init__("centres")
        self.slices, self.examples = Slices(4, 128, whitening=0.35), Examples()
        self.names, self.options = list[str](), dict[str, list[int]]()  # by the earlier stage's label
        self.checks = dict[str, list[int]]()  # by label: the examples that bear its name out, and those that do not

    def estimate_cost(self, hours: float, cepstral: bool) -> CostEstimate:
        return CostEstimate(0, 0)

    def learn(self, given: Analysis, context: Context) -> Analysis:
        self.examples = context.examples
        return super().learn(given, context)

    def fit(self, speech: Speech, previous: Segmentation) -> Iterator[Cycle]:
        words, wrong = self.examples.words, self.examples.wrong
        hosts = counterparts(words, previous)
        if len(words):
            self._vote(speech, previous, words, hosts)
        tokens = self(speech, previous)
        checks = defaultdict[str, list[int]](lambda: [-1, 0])  # the example that gave the name proves nothing
        for label, name in zip(tokens.cluster[hosts[hosts >= 0]], words.cluster[hosts >= 0], strict=True):
            checks[label][label != _NAMED + name] += 1
        for row, name in zip(counterparts(wrong, tokens).tolist(), wrong.cluster, strict=True):
            if row >= 0 and tokens.cluster[row] == _NAMED + name:
                checks[_NAMED + name][1] += 1
                tokens.cluster[row] = f"{_ALONE}{row}"
        if unnamed := sum(not name for name in wrong.cluster):
            log.info("%s from entries without a name will count once those are named", counted(unnamed, "wrong token"))
        self.checks = {label: [max(agreeing, 0), others] for label, (agreeing, others) in checks.items()}
        known = replace(words, cluster=np.array([_NAMED + name for name in words.cluster], object))
        yield Cycle(inserted(known, tokens, 1 / speech.frame_rate))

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

    def _vote(self, speech: Speech, tokens: Segmentation, words: Segmentation, hosts: np.ndarray) -> None:
        names, numbers = np.unique(words.cluster, return_inverse=True)
        spans, members = speech.spans(tokens), tokens.by_cluster()
        vectors = self.slices.fit(speech.frames, spans)(speech.frames, speech.spans(words))
        self.names, self.centres = names.tolist(), normalize(centres(vectors, numbers))
        votes = defaultdict[int | str, Counter[int]](Counter)
        for cluster, number in zip(tokens.cluster[hosts[hosts >= 0]].tolist(), numbers[hosts >= 0], strict=True):
            votes[cluster][int(number)] += 1
        for cluster, own in votes.items():
            most, least = max(own.values()), max(_SPLIT_VOTES, _SPLIT_SHARE * own.total())
            options = [number for number, count in own.items() if count >= min(most, least)]
            if most < least and len(options) > 1:  # a tie between a few goes to the word that the cluster is most like
                centre = self.slices(speech.frames, spans[members[cluster]]).mean(0)
                options = [options[int(torch.argmax(self.centres[options] @ centre))]]
            self.options[str(cluster)] = options

    def get_extra_state(self) -> State:
        return {"names": self.names, "options": self.options, "checks": self.checks}

    def set_extra_state(self, state: State) -> None:
        self.names, self.options, self.checks = state["names"], state["options"], state["checks"]

    def checks_of(self, labels: list[int | str]) -> np.ndarray:
        """(cluster, 2)."""
        return np.array([self.checks.get(str(label), [0, 0]) for label in labels])

    @staticmethod
    def names_of(labels: list[int | str]) -> dict[int, str]:
        """By position."""
        return {number: text[1:] for number, text in enumerate(map(str, labels)) if text.startswith(_NAMED)}

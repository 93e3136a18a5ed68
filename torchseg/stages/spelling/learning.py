"""The stage that spells every token, and cuts the speech again by its letters."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from torchseg._support.settings import Settings, non_negative, share
from torchseg._support.text import counted, some_of
from torchseg.errors import require_non_negative, require_positive
from torchseg.features import Speech
from torchseg.lattice.known import disjoint
from torchseg.posterior import Cuts
from torchseg.segmentation import Segmentation
from torchseg.spans import Spans
from torchseg.stages.base import Analysis
from torchseg.stages.context import Context, State
from torchseg.stages.refinement import Cycle, Refinement
from torchseg.stages.reporting import CostEstimate
from torchseg.stages.spelled import Spellings
from torchseg.stages.spelling.alphabet import Alphabet, Spelled, bases
from torchseg.stages.spelling.checking import CheckSettings, check, held_out
from torchseg.stages.spelling.decoding import CutSettings, Decoded, Decoding
from torchseg.stages.spelling.network import LetterNetwork, LetterSettings, Words
from torchseg.stages.spelling.posterior import FrequencySettings
from torchseg.stages.spelling.search import SearchSettings
from torchseg.stages.spelling.vocabulary import LetterModel, Vocabulary

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RetrainingSettings(Settings):
    """How a network learns from the last round's spellings, each of which counts by its chance.

    Args:
        examples: the share of the training sequences that come from the examples.
        balance: a word's tokens are drawn less often by its count to this power, so that rare words are learned too.
    """

    examples: float = share(0.3)
    balance: float = non_negative(0.6)


class Spelling(Refinement):
    """A network learns the examples' letters, and each token's cluster becomes its likeliest spelling.

    The stage gives up if the network cannot spell words that it has not seen, as when the names are glosses.

    Args:
        rounds: networks. The first learns from the examples, and each later one from the last spellings too.
        steps: batches for each network.
        order: letters in the n-grams that give new words their prior.
        concentration: the weight of new words in the prior, in tokens.
        listed_count: the tokens that each word of the word list counts for.
        caution: the power to which a suggestion's confidence is raised, since a cluster may also be no word.
        network: the letter network, and its training.
        checking: the test of the first network.
        retraining: the training of the later ones.
        cuts: where the speech may be cut.
        search: the search for spellings.
        frequencies: the estimation of the words' frequencies.
    """

    def __init__(
        self,
        *,
        rounds: int = 2,
        steps: int = 1200,
        order: int = 3,
        concentration: float = 5000.0,
        listed_count: float = 1.0,
        caution: float = 2.0,
        network: LetterSettings = LetterSettings(),
        checking: CheckSettings = CheckSettings(),
        retraining: RetrainingSettings = RetrainingSettings(),
        cuts: CutSettings = CutSettings(),
        search: SearchSettings = SearchSettings(),
        frequencies: FrequencySettings = FrequencySettings(),
    ) -> None:
        super().__init__()
        require_positive(rounds=rounds, steps=steps, order=order, concentration=concentration, caution=caution)
        require_non_negative(listed_count=listed_count)
        self.rounds, self.steps, self.order = rounds, steps, order
        self.concentration, self.listed_count, self.caution = concentration, listed_count, caution
        self.network, self.checking, self.retraining = network, checking, retraining
        self.cuts, self.search, self.frequencies = cuts, search, frequencies
        self.networks, self.context = torch.nn.ModuleList(), Context()
        self.alphabet, self.known, self.counts = Alphabet([]), dict[Spelled, float](), dict[Spelled, float]()
        self.duration, self.bonus, self.reliability = 0.0, 0.0, 1.0
        self.spellings: Spellings | None = None  # of the training speech
        self.found_cuts: Cuts | None = None  # likewise

    def estimate_cost(self, hours: float, cepstral: bool) -> CostEstimate:
        return CostEstimate(self.rounds * (self.steps / 5000 + 0.06 * hours), 1.4 + 0.2 * hours)

    def learn(self, given: Analysis, context: Context) -> Analysis:
        self.context = context
        try:
            found = replace(super().learn(given, context), spellings=self.spellings)
        finally:
            self.context = Context()
        if self.found_cuts and given.posterior:
            return replace(found, posterior=replace(given.posterior, cuts=self.found_cuts))
        return found

    @torch.no_grad()
    def transform(self, given: Analysis) -> Analysis:
        if not len(self.networks):
            return given
        speech, nothing = given.speech, Spans.adjacent(np.zeros(0, np.int64))
        earlier, vocabulary = speech.spans(given.segmentation), self._vocabulary()
        decoding = Decoding(speech, self._heard(speech), earlier, nothing, self.duration, self.cuts)
        spellings = self._written(decoding.apply(vocabulary, self.search, self.bonus))
        return replace(given, segmentation=_tokens(speech, spellings), spellings=spellings)

    def forward(self, speech: Speech, previous: Segmentation) -> Segmentation:
        return self.transform(Analysis(speech, previous)).segmentation

    def fit(self, speech: Speech, previous: Segmentation) -> Iterator[Cycle]:
        if (examples := self._examples(speech)) is None:
            return
        tested = held_out(examples.spellings, self.checking)
        self._train_network(speech, examples[~tested])
        if not self._passes(heard := self._heard(speech), examples, tested):
            self.networks = torch.nn.ModuleList()
            return
        earlier = speech.spans(previous)
        self.duration = float(earlier.lengths.mean() / (speech.frame_rate * speech.pace))
        for number in range(1, self.rounds + 1):
            decoding = Decoding(speech, heard, earlier, examples.spans, self.duration, self.cuts)
            arguments = self.known, self.context.translations, self.search, self.frequencies
            decoded = decoding.learn(self._vocabulary(), *arguments)
            self.counts, self.bonus, self.spellings = decoded.counts, decoded.bonus, self._written(decoded)
            self.found_cuts = decoded.cuts
            yield Cycle(_tokens(speech, self.spellings))
            if number < self.rounds:
                self._train_network(speech, self._with_spelled(examples, decoded))
                heard = self._heard(speech)

    def get_extra_state(self) -> State:
        numbers = {"duration": self.duration, "bonus": self.bonus, "reliability": self.reliability}
        words = {"letters": self.alphabet.letters, "known": self.known, "counts": self.counts}
        cuts = self.found_cuts and list(map(torch.tensor, self.found_cuts))
        return numbers | words | {"spellings": self.spellings and self.spellings.state(), "cuts": cuts}

    def set_extra_state(self, state: State) -> None:
        self.duration, self.bonus, self.reliability = state["duration"], state["bonus"], state["reliability"]
        self.known, self.counts = state["known"], state["counts"]
        self.spellings = state["spellings"] and Spellings.from_state(state["spellings"])
        self.found_cuts = Cuts(*(own.numpy() for own in state["cuts"])) if state.get("cuts") else None

    def restore(self, state: State) -> None:
        self.alphabet = Alphabet(state["_extra_state"]["letters"])
        sizes = [value.shape[1] for name, value in state.items() if name.endswith("layers.first.weight")]
        self.networks = torch.nn.ModuleList(LetterNetwork(size, self.alphabet, self.network) for size in sizes)
        super().restore(state)

    def _examples(self, speech: Speech) -> Words | None:
        """Also sets the alphabet and the known words. None if there are too few."""
        words = self.context.examples.words
        if (count := len(set(words.cluster))) < self.checking.least_words:
            log.info("%s are too few to learn spelling from", counted(count, "distinct word"))
            return None
        listed = {word for entry in self.context.word_list for word in entry.split()}
        heard = bases("".join(words.cluster))
        if foreign := sorted(word for word in listed if not bases(word) <= heard):
            which = counted(len(foreign), "word"), some_of(foreign)
            log.info("Cannot suggest %s of the word list, for letters that no example has: %s", *which)
        rows, usable = disjoint(spans := speech.spans(words)), sorted(listed.difference(foreign))
        self.alphabet = Alphabet.of([*words.cluster, *usable])
        spellings = list(map(self.alphabet.spelled, words.cluster[rows]))
        self.known = _added(Counter(spellings), dict.fromkeys(map(self.alphabet.spelled, usable), self.listed_count))
        return Words(spans[rows], spellings, np.ones(len(rows)), np.ones(len(rows)))

    def _train_network(self, speech: Speech, words: Words) -> None:
        network = LetterNetwork(speech.frames.shape[1] - speech.supervised_features, self.alphabet, self.network)
        report, first = partial(self.context.report_loss, self.context.name), self.steps * len(self.networks) + 1
        for batch, loss in enumerate(network.fit(speech.frames, speech.frame_rate, words, self.steps), first):
            report(batch, loss)
        self.networks.append(network)

    def _passes(self, heard: Tensor, examples: Words, tested: np.ndarray) -> bool:
        vocabulary = self._vocabulary(Counter(examples[~tested].spellings))
        errors, self.reliability = check(heard[:, 1:], examples[tested], vocabulary, self.search)
        log.info("In words that it has not seen, the letter network gets %.0f%% of the letters wrong", 100 * errors)
        if errors > self.checking.max_errors:
            log.warning("That is too many to suggest spellings; give more examples, spelled as they sound")
        return errors <= self.checking.max_errors

    @torch.no_grad()
    def _heard(self, speech: Speech) -> Tensor:
        """(frame, 1 + letter) the networks' mean log odds of an edge, and log probabilities."""
        return LetterNetwork.together([own for own in self.networks if isinstance(own, LetterNetwork)], speech.frames)

    def _vocabulary(self, known: Mapping[Spelled, float] | None = None) -> Vocabulary:
        known = known or self.known
        model = LetterModel.of(known, len(self.alphabet), self.order)
        return Vocabulary(_added(known, self.counts), model, self.concentration)

    def _written(self, decoded: Decoded) -> Spellings:
        words = list(map(self.alphabet.written, decoded.words))
        return Spellings(decoded.spans, words, decoded.chances, self.reliability, self.caution)

    def _with_spelled(self, examples: Words, decoded: Decoded) -> Words:
        """The examples, and all other tokens with their likeliest spellings."""
        rows, settings = np.flatnonzero(~np.isin(decoded.spans.start, examples.spans.start)), self.retraining
        best, weights = decoded.chances.argmax(axis=1)[rows], decoded.chances.max(axis=1).toarray().ravel()[rows]
        counts = np.bincount(best)[best]
        weights *= counts / (counts + 1)  # a spelling that no other token has is mostly wrong
        chances = weights / counts**settings.balance
        chances *= (1 - settings.examples) / max(chances.sum(), np.finfo(float).tiny)
        found = Words(decoded.spans[rows], [decoded.words[word] for word in best], weights, chances)
        return replace(examples, chances=np.full(len(examples), settings.examples / len(examples))) + found


def _added(first: Mapping[Spelled, float], second: Mapping[Spelled, float]) -> dict[Spelled, float]:
    return {**first, **{word: first.get(word, 0) + count for word, count in second.items() if count}}


def _tokens(speech: Speech, spellings: Spellings) -> Segmentation:
    chances = spellings.chances
    return speech.segmentation(spellings.spans, chances.argmax(axis=1), chances.max(axis=1).toarray().ravel())

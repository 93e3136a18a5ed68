"""The likeliest spellings of spans, by a prefix beam search (Hannun and others, 2014) from each start."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from torch import Tensor

from torchseg._support.compiled import Array, inner, kernel
from torchseg._support.settings import Settings, non_negative, positive
from torchseg._support.threads import thread_map
from torchseg.spans import Spans, batches
from torchseg.stages.spelling.alphabet import BLANK, Spelled
from torchseg.stages.spelling.vocabulary import Vocabulary

_BLOCK = 4096  # spans for each call of the kernel
_HASH_FACTOR = 6364136223846793005  # large and odd


@dataclass(frozen=True)
class SearchSettings(Settings):
    """The search for spellings.

    Args:
        beam: the beginnings of words that are followed.
        spellings: the most that are kept for each span.
        scale: multiplies the letters' log likelihoods, beside the words' log priors.
        letter_bonus: the log weight added for each letter, since the prior favours short words.
        least_chance: a letter with a lower probability cannot begin in that frame.
    """

    beam: int = positive(16)
    spellings: int = positive(10)
    scale: float = positive(1.5)
    letter_bonus: float = non_negative(1.8)
    least_chance: float = positive(0.001)


class Candidates(NamedTuple):
    """Spellings for spans, in the order of the spans. Every span has at least one."""

    span: np.ndarray  # (candidate,)
    word: np.ndarray  # (candidate,) numbered from 0
    score: np.ndarray  # (candidate,) the scaled log likelihood, with the letters' bonus
    counts: np.ndarray  # (word,) in the vocabulary
    novelty: np.ndarray  # (word,) the concentration times the chance of its letters
    letters: np.ndarray  # of many words, end to end
    places: Spans  # (word,) in `letters`

    @property
    def priors(self) -> np.ndarray:
        """(candidate,) in the vocabulary, up to a factor."""
        return (self.counts + self.novelty)[self.word]

    def spelled(self, word: int) -> Spelled:
        return tuple(self.letters[self.places.start[word] : self.places.end[word]].tolist())


def search(letters: Tensor, spans: Spans, vocabulary: Vocabulary, settings: SearchSettings) -> Candidates:
    """From (frame, letter) log probabilities. Spans with one start share a search if they come shortest first."""
    model, weights = vocabulary.model, (settings.scale, settings.letter_bonus, settings.least_chance)
    prior = _Prior(*vocabulary.trie, np.exp(model.log_probabilities), model.following, float(vocabulary.concentration))

    def within(block: slice) -> tuple[Array, ...]:
        own = spans[block]
        chances, own = letters[own.start.min() : own.end.max()].double().exp(), own.shifted(-own.start.min())
        sizes = settings.beam, settings.spellings
        span, *rest = _search(chances.contiguous().numpy(), own.start, own.end, prior, *sizes, *map(float, weights))
        return span + block.start, *rest

    blocks = thread_map(within, batches(len(spans), _BLOCK))
    span, hashes, sizes, values, found = map(np.concatenate, zip(*blocks, strict=True))
    _, first, word = np.unique(hashes, return_index=True, return_inverse=True)
    counts, novelty = values[first, 1], values[first, 2]
    return Candidates(span, word, values[:, 0].copy(), counts, novelty, found, Spans.adjacent(sizes)[first])


class _Prior(NamedTuple):
    """A `Vocabulary`, as compiled code can read it."""

    children: Array
    below: Array
    counts: Array
    letters: Array  # (state, letter) probabilities
    following: Array
    concentration: float


class _Prefixes(NamedTuple):
    """The beginnings of words that one search has met. Prefix 0 is empty."""

    parent: Array
    letter: Array  # the last one
    size: Array
    node: Array  # in the trie, or -1
    state: Array  # of the letter model
    novelty: Array  # the concentration times the chance of its letters
    slot: Array  # in the beam, or -1
    longer: Array  # (prefix, letter) -1 where it has not been met


class _Beam(NamedTuple):
    """Prefixes, each followed by a letter or by none, and their probabilities if they end in a blank and if not."""

    prefix: Array
    letter: Array
    blank: Array
    sounding: Array


@kernel
def _search(
    chances: Array, starts: Array, ends: Array, prior: _Prior, width: int, keep: int, scale: float, bonus: float,
    least: float,
) -> tuple[Array, Array, Array, Array, Array]:  # fmt: skip
    """Each candidate's span, hash, size and (score, count, novelty), and all their letters."""
    kinds, most, room = chances.shape[1], 1 + width * (ends - starts).max(), keep * len(starts)
    span, sizes, hashes, values = _integers(room), _integers(room), _integers(room), np.empty((room, 3))
    letters, longer = np.empty(keep * (ends - starts).sum(), np.int32), np.empty((most, kinds), np.int32)
    links = np.zeros((6, most), np.int64)
    met = _Prefixes(links[0], links[1], links[2], links[3], links[4], np.empty(most), links[5], longer)
    beam, options, ranks = _beam(width), _beam(width * kinds), np.empty(width * kinds)
    found, written, frame, alive, made, shift = 0, 0, 0, 0, 0, 0.0
    for row in range(len(starts)):
        if row == 0 or starts[row] != starts[row - 1] or ends[row] < frame:
            frame, alive, made, shift = starts[row], 1, 1, 0.0
            met.novelty[0], met.slot[0], met.longer[0] = prior.concentration, 0, -1
            beam.prefix[0], beam.blank[0], beam.sounding[0] = 0, 1.0, 0.0
        while frame < ends[row]:
            count = _extend(beam, alive, chances[frame], least, met, options)
            count = _rank(options, count, width, ranks, met, prior, scale, bonus)
            total = max(options.blank[:count].max(), options.sounding[:count].max())  # against underflow
            alive, made = _prune(options, ranks[:count], total, beam, alive, met, made, prior)
            frame, shift = frame + 1, shift + math.log(total)

        ending = np.zeros((alive, 3))
        for slot in range(alive):
            prefix = beam.prefix[slot]
            likelihood = math.log(beam.blank[slot] + beam.sounding[slot]) + shift
            ending[slot, 0] = scale * likelihood + bonus * met.size[prefix]
            ending[slot, 1] = prior.counts[met.node[prefix]] if met.node[prefix] >= 0 else 0.0
            ending[slot, 2] = met.novelty[prefix] * prior.letters[met.state[prefix], BLANK]
        order = np.argsort(-ending[:, 0] - np.log(ending[:, 1] + ending[:, 2]))
        for slot in order[beam.prefix[order] > 0][:keep]:
            span[found], sizes[found], values[found] = row, met.size[beam.prefix[slot]], ending[slot]
            hashes[found] = _write(beam.prefix[slot], met, letters[written:])
            found, written = found + 1, written + sizes[found]
    return span[:found], hashes[:found], sizes[:found], values[:found], letters[:written].copy()


@kernel
def _integers(size: int) -> Array:
    return np.zeros(size, np.int64)


@kernel
def _beam(size: int) -> _Beam:
    return _Beam(_integers(size), _integers(size), np.empty(size), np.empty(size))


@inner
def _extend(beam: _Beam, alive: int, chances: Array, least: float, met: _Prefixes, options: _Beam) -> int:
    """All that the beam can become in one frame, and how many options that gives."""
    for slot in range(alive):
        options.prefix[slot], options.letter[slot] = beam.prefix[slot], BLANK
        options.blank[slot] = (beam.blank[slot] + beam.sounding[slot]) * chances[BLANK]
        options.sounding[slot] = beam.sounding[slot] * chances[met.letter[beam.prefix[slot]]]
    count, likeliest = alive, 0.0
    for letter in range(1, len(chances)):
        likeliest = max(likeliest, chances[letter])
    for letter in range(1, len(chances)):
        if chances[letter] < min(least, likeliest):  # one letter can always begin, so that every span is spelled
            continue
        for slot in range(alive):
            prefix = beam.prefix[slot]
            chance = chances[letter] * (beam.blank[slot] + beam.sounding[slot] * (letter != met.letter[prefix]))
            longer = met.longer[prefix, letter]
            if longer >= 0 and met.slot[longer] >= 0:
                options.sounding[met.slot[longer]] += chance
            else:
                options.prefix[count], options.letter[count] = prefix, letter
                options.blank[count], options.sounding[count] = 0.0, chance
                count += 1
    return count


@inner
def _rank(
    options: _Beam, count: int, width: int, ranks: Array, met: _Prefixes, prior: _Prior, scale: float, bonus: float
) -> int:
    """Fill in the ranks. Options that rank below all of the first `width` are dropped; returns how many are left."""
    kept, lowest = 0, np.inf
    for option in range(count):
        blank, sounding = options.blank[option], options.sounding[option]
        rank = scale * math.log(blank + sounding) + _weight(options, option, met, prior, bonus)
        if option < width:
            lowest = min(lowest, rank)
        elif rank <= lowest:
            continue
        options.prefix[kept], options.letter[kept] = options.prefix[option], options.letter[option]
        options.blank[kept], options.sounding[kept], ranks[kept] = blank, sounding, rank
        kept += 1
    return kept


@inner
def _weight(options: _Beam, option: int, met: _Prefixes, prior: _Prior, bonus: float) -> float:
    """The log prior of all the words that begin so, with the letters' bonus."""
    prefix, letter = options.prefix[option], options.letter[option]
    node, weight = met.node[prefix], met.novelty[prefix]
    if letter != BLANK:
        weight *= prior.letters[met.state[prefix], letter]
        if node >= 0:
            node = prior.children[node, letter]
    if node >= 0:
        weight += prior.below[node]
    return math.log(weight) + bonus * (met.size[prefix] + (letter != BLANK))


@inner
def _prune(
    options: _Beam, ranks: Array, total: float, beam: _Beam, alive: int, met: _Prefixes, made: int, prior: _Prior
) -> tuple[int, int]:
    """Fill the beam with the best options. Returns its size, and how many prefixes have now been met."""
    for slot in range(alive):
        met.slot[beam.prefix[slot]] = -1
    for slot in range(len(beam.prefix)):
        best = 0
        for option in range(len(ranks)):
            if ranks[option] > ranks[best]:
                best = option
        if ranks[best] == -np.inf:
            return slot, made
        prefix, letter, ranks[best] = options.prefix[best], options.letter[best], -np.inf
        if letter != BLANK and met.longer[prefix, letter] < 0:
            _meet(prefix, letter, made, met, prior)
            made += 1
        beam.prefix[slot] = prefix if letter == BLANK else met.longer[prefix, letter]
        beam.blank[slot], beam.sounding[slot] = options.blank[best] / total, options.sounding[best] / total
        met.slot[beam.prefix[slot]] = slot
    return len(beam.prefix), made


@inner
def _meet(prefix: int, letter: int, new: int, met: _Prefixes, prior: _Prior) -> None:
    met.parent[new], met.letter[new], met.size[new] = prefix, letter, met.size[prefix] + 1
    met.node[new] = prior.children[met.node[prefix], letter] if met.node[prefix] >= 0 else -1
    met.state[new] = prior.following[met.state[prefix], letter]
    met.novelty[new] = met.novelty[prefix] * prior.letters[met.state[prefix], letter]
    met.longer[prefix, letter] = new
    for following in range(met.longer.shape[1]):
        met.longer[new, following] = -1


@inner
def _write(prefix: int, met: _Prefixes, letters: Array) -> int:
    """Write its letters at the start of the array, and return a 64-bit hash of them."""
    digest = met.size[prefix]
    while prefix > 0:
        letters[met.size[prefix] - 1] = met.letter[prefix]
        digest = ((digest ^ met.letter[prefix]) + 1) * _HASH_FACTOR
        prefix = met.parent[prefix]
    return digest

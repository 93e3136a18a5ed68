"""Spellings and translations as evidence of which tokens are one word."""

from dataclasses import dataclass
from hashlib import blake2b

import numpy as np
from scipy.sparse import csr_array

from torchseg._support.settings import Settings, non_negative, positive, share
from torchseg.stages.spelled import Spellings
from torchseg.stages.translated import Translated


@dataclass(frozen=True)
class EvidenceSettings(Settings):
    """How spellings and translations change the graph, in a run that has them.

    Args:
        translations: an edge's weight is multiplied by 1 plus this times the information, in nats, of the rarest word
            that the translations of its two sentences share.
        common_share: a word that is in a larger share of the translations does not count.
        translations_rise: `merge` rises by up to this much, or it would join again what the translations tell apart.
        temperature: takes the place of the stage's own where there are spellings to choose among more neighbours.
        spelled_alike: the factor for an edge between tokens that are surely spelled alike.
        spelled_apart: the factor for one between tokens that surely are not.
        min_chance: a token leaves its community if that one's spelling has a lower chance for it.
        min_support: communities of one spelling are joined if this share of their outward edges leads to the others.
    """

    translations: float = non_negative(1.6)
    common_share: float = share(0.1)
    translations_rise: float = non_negative(0.06)
    temperature: float = positive(0.1)
    spelled_alike: float = positive(1.2)
    spelled_apart: float = positive(0.04)
    min_chance: float = share(0.1)
    min_support: float = share(0.3)

    def factors(self, alike: np.ndarray) -> np.ndarray:
        return self.spelled_apart + (self.spelled_alike - self.spelled_apart) * alike


def with_translations(edges: csr_array, translated: Translated, settings: EvidenceSettings) -> csr_array:
    """The (token, token) edges, heavier where the sentences share a rare word. Each token keeps its total weight."""
    pairs, words = edges.tocoo(), translated.words
    if not words.nnz:
        return edges
    first, second = translated.sentences[pairs.row], translated.sentences[pairs.col]
    information = np.log(translated.size / words.sum(0))
    rarest = words[first].multiply(words[second]).multiply(information[None]).tocsr().max(axis=1).toarray().ravel()
    weights = pairs.data * (1 + settings.translations * rarest * (first != second))
    weights *= (np.bincount(pairs.row, pairs.data) / np.bincount(pairs.row, weights))[pairs.row]
    return csr_array((weights, (pairs.row, pairs.col)), edges.shape)


def with_spellings(edges: csr_array, spellings: Spellings, settings: EvidenceSettings) -> csr_array:
    """The edges, weighed by the Bhattacharyya coefficient of their tokens' spellings."""
    pairs, roots = edges.tocoo(), spellings.chances.sqrt()
    alike = roots[pairs.row].multiply(roots[pairs.col]).sum(1)
    return csr_array((pairs.data * settings.factors(alike), (pairs.row, pairs.col)), edges.shape)


def by_spelling(
    communities: np.ndarray, edges: csr_array, spellings: Spellings, settings: EvidenceSettings
) -> np.ndarray:
    """Split and join the communities of a symmetric graph by their spellings.

    A rare word is often misheard as a common one, so a spelling joins only communities that are neighbours too.
    """
    words, pairs = spellings.totals(communities).argmax(axis=1)[communities], edges.tocoo()
    source, outward = communities[pairs.row], pairs.data * (communities[pairs.row] != communities[pairs.col])
    alike = np.bincount(source, outward * (words[pairs.row] == words[pairs.col]))
    supported = (alike > settings.min_support * np.bincount(source, outward))[communities]
    stays = spellings.chances[np.arange(len(words)), words] >= settings.min_chance
    labels = np.where(stays & supported, -1, communities), np.where(stays, words, spellings.chances.argmax(axis=1))
    return np.unique(np.stack(labels, 1), axis=0, return_inverse=True)[1].ravel()


def spelling_keys(words: list[str]) -> np.ndarray:
    """A number for each spelling, which is the same in any run."""
    return np.array([int.from_bytes(blake2b(word.encode(), digest_size=7).digest()) for word in words], np.int64)


def with_cluster_spellings(
    votes: csr_array, spellings: Spellings, keys: np.ndarray, settings: EvidenceSettings
) -> csr_array:
    """New tokens' (token, cluster) votes, weighed by the chance of the spelling that has each cluster's key."""
    columns = {key: column for column, key in enumerate(spelling_keys(spellings.words).tolist())}
    pairs = votes.tocoo()
    words = np.array([columns.get(key, -1) for key in keys.tolist()])[pairs.col]
    alike = np.sqrt(spellings.chances[pairs.row, words]) * (words >= 0)
    return csr_array((pairs.data * settings.factors(alike), (pairs.row, pairs.col)), votes.shape)

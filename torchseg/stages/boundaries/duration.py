"""The mean duration of a word, from how far one token predicts the next.

Tokens that are parts of words predict each other: where two of them sound alike, so often do the two that follow.
Whole words do so far less, and about equally in the languages that were tried.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np

from torchseg._support.compiled import Array, kernel
from torchseg._support.neighbours import NeighbourIndex
from torchseg._support.settings import Settings, positive, share
from torchseg.embedders.slices import Slices, SliceSettings
from torchseg.errors import require
from torchseg.features import Speech
from torchseg.spans import Spans
from torchseg.stages.boundaries.paths import Paths, PathSettings

log = logging.getLogger(__name__)
_BLOCK = 20  # consecutive stretches that are kept or left out together


@dataclass(frozen=True)
class DurationSettings(Settings):
    """The speech is cut into ever longer tokens, until a token depends on the one before it no more than a word does.

    A token's neighbours are counted for each hour of speech, so that the size of the corpus does not matter.

    Args:
        dependence: that of words, after the allowance for noise.
        noise_exponent: poor frames lower every dependence, so each is divided by this power of the highest.
        shortest: the first mean duration that is tried, in seconds.
        longest: the last.
        trials: durations that are tried, each longer than the last by the same factor.
        first_neighbour: the rank from which a token's neighbours count; nearer ones are often the same sentence again.
        last_neighbour: the rank up to which they count.
        matching_rank: the rank up to which the tokens after two neighbours count as neighbours too.
        matches: the neighbours of each token that are tried, spread evenly over the ranks that count.
        unrelated_lag: tokens so far after two neighbours share only a voice and a topic, and give the chance level.
        longest_token: the most that a token lasts, as a multiple of the mean duration that is tried.
        minutes: the most speech that is used.
        min_pairs: with fewer pairs of neighbours, the speech is too little to tell.
        usual: the duration that is then assumed, in seconds.
        slices: how tokens are embedded.
    """

    dependence: float = positive(0.085)
    noise_exponent: float = share(0.55)
    shortest: float = positive(0.2)
    longest: float = positive(0.8)
    trials: int = positive(7)
    first_neighbour: float = positive(3.6)
    last_neighbour: float = positive(12.0)
    matching_rank: float = positive(36.0)
    matches: int = positive(8)
    unrelated_lag: int = positive(3)
    longest_token: float = positive(3.0)
    minutes: float = positive(180.0)
    min_pairs: int = positive(3000)
    usual: float = positive(0.3)
    slices: SliceSettings = SliceSettings(count=4, dim=96, whitening=0.5)

    def __post_init__(self) -> None:
        super().__post_init__()
        in_order = self.first_neighbour <= self.last_neighbour <= self.matching_rank
        require(in_order, "first_neighbour, last_neighbour and matching_rank must rise in that order")
        require(self.unrelated_lag > 1, "unrelated_lag must be 2 or more")
        require(self.longest_token > 1, f"longest_token must exceed 1, not {self.longest_token}")
        require(self.shortest <= self.longest, f"shortest ({self.shortest}) exceeds longest ({self.longest})")


def find_word_duration(speech: Speech, settings: DurationSettings, paths: PathSettings) -> float:
    """Seconds. The speech is cut by its evidence of boundaries."""
    kept = settings.minutes * 60 * speech.frame_rate / speech.stretches.lengths.sum()
    blocks = np.arange(len(speech.stretches)) // _BLOCK
    speech = replace(speech, stretches=speech.stretches[blocks * kept % 1 < kept])
    falling, wanted = dict[float, float](), 0.0  # the dependence by duration, from its highest value on
    for seconds in np.geomspace(settings.shortest, settings.longest, settings.trials).tolist():
        limited = replace(paths, max_duration=min(paths.max_duration, settings.longest_token * seconds))
        value = dependence(speech, Paths(speech, seconds, limited).best().tokens, settings)
        log.debug("Tokens of %.2f s have a dependence of %s", seconds, value)
        highest, lowest = max(falling.values(), default=0), min(falling.values(), default=1)
        if value is None or lowest <= min(value, highest / 2):  # what is left comes from sentences that recur whole
            break
        if value > highest:  # in slow speech, the shortest tokens are only parts of syllables
            falling, wanted = {seconds: value}, settings.dependence * value**settings.noise_exponent
        elif value < lowest:
            falling[seconds] = max(value, 1e-6)
        if len(falling) > 1 and value <= wanted:
            break
    if len(falling) < 2:
        log.info("The speech does not show how long its words are; it may be too little")
        return settings.usual
    return round(float(np.exp(np.interp(-np.log(wanted), -np.log([*falling.values()]), np.log([*falling])))), 3)


def dependence(speech: Speech, tokens: Spans, settings: DurationSettings) -> float | None:
    """How often the tokens after two neighbours are neighbours too, beyond chance; None if there are too few pairs."""
    hours, far = tokens.lengths.sum() / (speech.frame_rate * speech.pace) / 3600, settings.unrelated_lag
    ranks = np.unique(np.rint(hours * np.linspace(settings.first_neighbour, settings.last_neighbour, settings.matches)))
    listed = int(max(hours * settings.matching_rank, ranks[-1] + 1))
    if len(tokens) <= listed + 2 * far:
        return None
    nearest = NeighbourIndex(Slices(settings.slices).fit_transform(speech.frames, tokens)).others(listed).rows
    ours, theirs = np.arange(len(tokens)).repeat(len(ranks)), nearest[:, ranks.astype(int)].ravel()
    goes_on = np.r_[tokens.end[:-1] == tokens.start[1:], False]
    goes_on[-far:] = False
    usable = goes_on[ours] & goes_on[theirs] & (abs(ours - theirs) > 2 * far)
    if usable.sum() < settings.min_pairs:
        return None
    following, unrelated = (_share_listed(nearest, ours[usable] + lag, theirs[usable] + lag) for lag in (1, far))
    return following - unrelated


@kernel
def _share_listed(nearest: Array, ours: Array, theirs: Array) -> float:
    """The share of the pairs in which the second token is among the first's nearest."""
    found = 0
    for pair in range(len(ours)):
        row, other, matches = nearest[ours[pair]], theirs[pair], 0
        for place in range(len(row)):
            matches += row[place] == other
        found += matches > 0
    return found / len(ours)

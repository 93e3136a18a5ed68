"""The settings that both stages with whole-word HMMs have."""

from dataclasses import dataclass

from torchseg._support.settings import Settings, non_negative, positive, share


@dataclass(frozen=True)
class HMMSettings(Settings):
    """The word models, and their Viterbi training.

    Args:
        features: frames with more features are reduced to so many principal components.
        delta_window: seconds on either side of a frame from which its deltas are computed.
        min_states: the fewest states in a word.
        skip_penalty: the log weight lost by skipping a state; staying and passing on are free.
        alignments: how often a word's tokens are aligned to it when it is trained.
        passes: how often all the speech is decoded and the words are trained again, in each cycle.
        relevance: the frames in a state with which a speaker gets half of their full weight in its mean.
        shrinkage: the weight of the corpus's mean in a state's mean, beside at most 1 for each speaker.
        rotation_prior: the weight of not rotating a speaker's frames, in frames.
        silence_components: Gaussians in the model of silence. With several, breaths and clicks need no word.
        silence_probability: the probability of starting a silence, beside a total of 1 for the words.
        margin: seconds beside the detected speech in which the models decide what is silence.
        pause_share: the share of a brief pause that goes to the word after it; the rest goes to the word before.
    """

    features: int = positive(24)
    delta_window: float = positive(0.02)
    min_states: int = positive(4)
    skip_penalty: float = non_negative(4.0)
    alignments: int = positive(3)
    passes: int = positive(2)
    relevance: float = positive(10.0)
    shrinkage: float = positive(0.03)
    rotation_prior: float = non_negative(100.0)
    silence_components: int = positive(6)
    silence_probability: float = positive(0.5)
    margin: float = non_negative(0.2)
    pause_share: float = share(0.0)

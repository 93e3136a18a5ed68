"""Everything that a config file sets."""

from dataclasses import dataclass, field
from pathlib import Path

from torchseg.embedders import ContrastiveTraining, Eigenmap, Embedder
from torchseg.errors import require, require_non_negative, require_positive
from torchseg.features import MFCC, Features, Normalisation, SpeechDetector
from torchseg.hmm import HMMRefinement
from torchseg.lattice import Candidates, Grid
from torchseg.lexicon import BayesianGMM, Lexicon
from torchseg.sampler import GibbsSampler, Initialisation

MAX_ROUNDS, MAX_CHAINS = 99, 256
DEMO, DEMO_FOLDER = "@demo", Path(__file__).parents[1] / "corpus" / "demo"


@dataclass
class Data:
    """The speech, and what to score it against. Training never sees alignments or transcripts.

    Args:
        path: a folder of audio, one file, a CSV or TSV manifest, a Kaldi data folder or a Lhotse manifest;
            `@demo` is the built-in synthetic corpus.
        alignments: word times, as .wrd, CTM, TextGrid, or a folder of TextGrids.
        transcripts: words without times, which give WER alone.
        tier: the TextGrid tier that holds the words.
        strict: stop at unreadable audio files instead of skipping them.
        speaker_per_file: treat every utterance as another speaker.
    """

    path: str | None = None
    alignments: str | None = None
    transcripts: str | None = None
    tier: str | None = None
    strict: bool = False
    speaker_per_file: bool = False

    @property
    def is_demo(self) -> bool:
        return self.path == DEMO

    @property
    def audio(self) -> Path:
        return DEMO_FOLDER / "audio" if self.is_demo else Path(str(self.path))

    @property
    def words(self) -> str | None:
        """The alignments; the built-in corpus brings its own."""
        return self.alignments or (str(DEMO_FOLDER / "words.wrd") if self.is_demo and not self.transcripts else None)


@dataclass
class Recipe:
    """The parts of the model, which together with the data decide the result.

    Args:
        features: waveform to frames.
        detector: finds speech between pauses.
        normalisation: makes speakers alike.
        lattice: which spans may be words.
        embedder: span to vector.
        first_embedder: replaces `embedder` in the first round, which has no tokens to learn from.
        training: trains the embedder's parameters on the previous round's tokens.
        weights: the `embedder.pt` of an earlier run, loaded into the embedder at the start.
        frozen: neither fit nor train the embedder.
        noise: added to embeddings before they are made unit length, as a share of their standard deviation.
        lexicon: clusters the embeddings.
        final_lexicon: is used for one more round, on the last round's embeddings.
        initialisation: the tokens that each chain starts from.
        sampler: segments and clusters.
        refinement: a stage after the last round.
        rounds: of fitting the embedder and sampling; 0 refines the initial tokens directly.
        chains: independent runs of the sampler in each round.
        seed: of all random numbers.
    """

    features: Features = field(default_factory=MFCC)
    detector: SpeechDetector = field(default_factory=SpeechDetector)
    normalisation: Normalisation = field(default_factory=Normalisation)
    lattice: Candidates = field(default_factory=Grid)
    embedder: Embedder = field(default_factory=Eigenmap)
    first_embedder: Embedder | None = None
    training: ContrastiveTraining | None = None
    weights: str | None = None
    frozen: bool = False
    noise: float = 0.05
    lexicon: Lexicon = field(default_factory=BayesianGMM)
    final_lexicon: Lexicon | None = None
    initialisation: Initialisation = field(default_factory=Initialisation)
    sampler: GibbsSampler = field(default_factory=GibbsSampler)
    refinement: HMMRefinement | None = None
    rounds: int = 3
    chains: int = 5
    seed: int = 0

    def __post_init__(self) -> None:
        require_non_negative(noise=self.noise, seed=self.seed)
        require(1 <= self.chains <= MAX_CHAINS, f"chains must be 1 to {MAX_CHAINS}, not {self.chains}")
        least = 0 if self.refinement and not self.final_lexicon else 1
        require(least <= self.rounds <= MAX_ROUNDS, f"rounds must be {least} to {MAX_ROUNDS}, not {self.rounds}")

    def embedder_of(self, round_number: int) -> Embedder:
        if round_number == 1 and self.first_embedder is not None and not self.frozen:
            return self.first_embedder
        return self.embedder


@dataclass
class Hardware:
    """Where a run computes; it may change when a run is resumed.

    Args:
        accelerator: auto, cpu, cuda or mps.
        devices: processes on each machine; by default one, or as many as torchrun started.
        nodes: machines.
        cache: folder for features and embeddings; by default $TORCHSEG_CACHE, or the user's cache folder.
        cache_gb: beyond this size, the entries used longest ago are deleted.
    """

    accelerator: str = "auto"
    devices: int | None = None
    nodes: int = 1
    cache: Path | None = None
    cache_gb: float = 20.0

    def __post_init__(self) -> None:
        require_positive(devices=self.devices, nodes=self.nodes)
        require_non_negative(cache_gb=self.cache_gb)

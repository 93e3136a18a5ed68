"""Everything that a config file sets."""

import pkgutil
import re
from dataclasses import dataclass, field, fields
from importlib import import_module
from pathlib import Path

import torchseg.stages
from torchseg._aliases import first_name
from torchseg._support import files
from torchseg._support.fitted import restore_from
from torchseg._support.numerics import Numerics
from torchseg.corpus import Corpus
from torchseg.corpus.annotations.combining import read_all_examples
from torchseg.corpus.annotations.examples import Examples
from torchseg.corpus.annotations.translations import read_translations
from torchseg.corpus.annotations.word_lists import read_word_list
from torchseg.corpus.probing import Remember
from torchseg.errors import require, require_non_negative, require_positive, require_share
from torchseg.features import MFCC, Features, Normalisation, SpeechDetector
from torchseg.results.confidence import Confidence
from torchseg.results.glosses import Glosser
from torchseg.segmentation import Segmentation
from torchseg.stages.alignment import Aligner
from torchseg.stages.base import Stage
from torchseg.stages.hmm import HMMRefinement
from torchseg.stages.preparation import Preparation
from torchseg.stages.refinement import Refinement
from torchseg.stages.rounds.loop import Rounds
from torchseg.stages.rounds.task import RoundSettings
from torchseg.stages.spelling import Spelling
from torchseg.stages.supervision.naming import Naming

MAX_ROUNDS, MAX_CHAINS = 99, 256
DEMO, DEMO_FOLDER = "@demo", Path(__file__).parents[2] / "corpus" / "demo"
NAMING = "naming"  # the stage that examples add
WAVEFORMS = "waveforms"  # the folder in which a run keeps audio that it was given in memory


@dataclass
class Data:
    """The speech, and what to score it against. Training never sees the alignments or the transcripts.

    Args:
        path: a folder of audio, one file, a CSV or TSV manifest, a Kaldi data folder or a Lhotse manifest;
            `@demo` is the built-in synthetic corpus.
        alignments: word times, as .wrd, CTM, TextGrid, ELAN or a table, or a folder of them.
        transcripts: words without times, which give WER alone.
        tier: the tier that holds the words or sentences, or several with commas between them.
        strict: stop at unreadable audio files instead of skipping them.
        speaker_per_file: treat every utterance as another speaker.
        speaker_per_channel: treat every channel as another speaker, instead of mixing them.
        examples: known speech to learn from: transcribed sentences, word times or the report's names.tsv. The flag
            may be repeated.
        translations: free translations, which give the entries glosses: a table, or ELAN files or TextGrids.
        translation_tier: the tier that holds them, if it has no usual name.
        word_list: known words, which suggested spellings prefer: a LIFT dictionary, a table or a plain list.
    """

    path: str | None = None
    alignments: str | None = None
    transcripts: str | None = None
    tier: str | None = None
    strict: bool = False
    speaker_per_file: bool = False
    speaker_per_channel: bool = False
    examples: list[str] | str | None = None
    translations: str | None = None
    translation_tier: str | None = None
    word_list: str | None = None

    def corpus(self, remember: Remember | None = None) -> Corpus:
        path = DEMO_FOLDER / "audio" if self.path == DEMO else str(self.path)
        return Corpus.find(path, self.strict, self.speaker_per_file, self.speaker_per_channel, remember=remember)

    def known(self, corpus: Corpus) -> Examples:
        if not self.examples:
            return Examples()
        paths = [self.examples] if isinstance(self.examples, str) else self.examples
        return read_all_examples(paths, self.tier, corpus.utterances)

    def translated(self, corpus: Corpus) -> Segmentation:
        if not self.translations:
            return Segmentation.of([])
        return read_translations(self.translations, self.translation_tier, corpus.utterances)

    def listed(self) -> list[str]:
        return sorted({own.word for own in read_word_list(self.word_list)}) if self.word_list else []

    @property
    def words(self) -> str | None:
        """The alignments; the built-in corpus brings its own."""
        own = self.path == DEMO and not self.transcripts
        return self.alignments or (str(DEMO_FOLDER / "words.wrd") if own else None)


@dataclass
class Frontend:
    """From audio to frames.

    Args:
        features: waveform to frames.
        detector: finds speech between pauses.
        normalisation: makes speakers alike.
        preparation: stages before the rounds, which learn frames or gather evidence of boundaries.
    """

    features: Features = field(default_factory=MFCC)
    detector: SpeechDetector = field(default_factory=SpeechDetector)
    normalisation: Normalisation = field(default_factory=Normalisation)
    preparation: list[Preparation] | None = None


@dataclass
class Recipe(RoundSettings, Frontend):
    """The parts of the model, which together with the data decide the result.

    Args:
        refinement: a stage after the last round, or a list of them.
        seed: the seed of all random numbers.
        aligner: finds the word times of examples that are sentences.
        spelling: a stage after the rounds of a run with examples, which learns to spell every token.
        naming: the last stage of a run with examples, which gives their names to the clusters.
        confidence: estimates the chance that each cluster is a word.
        glosser: suggests glosses, in a run with translations.
        word_duration: the mean duration of a word in seconds, in the place of the one that the preparation finds.
        numerics: how exactly networks multiply, and how exactly neighbours are searched for.
    """

    refinement: HMMRefinement | Refinement | list[Refinement] | None = None  # settings without a class are the first's
    seed: int = 0
    aligner: Aligner = field(default_factory=Aligner, kw_only=True)
    spelling: Spelling | None = field(default=None, kw_only=True)
    naming: Naming = field(default_factory=Naming, kw_only=True)
    confidence: Confidence = field(default_factory=Confidence, kw_only=True)
    glosser: Glosser = field(default_factory=Glosser, kw_only=True)
    word_duration: float | None = field(default=None, kw_only=True)
    numerics: Numerics = field(default=Numerics(), kw_only=True)

    def __post_init__(self) -> None:
        require_non_negative(noise=self.noise, length_weight=self.length_weight, seed=self.seed)
        require_share(collapse_ratio=self.collapse_ratio)
        require_non_negative(min_remainder=self.min_remainder)
        require(1 <= self.chains <= MAX_CHAINS, f"chains must be 1 to {MAX_CHAINS}, not {self.chains}")
        least = 0 if self.refinement and not self.final_lexicon else 1
        require(least <= self.rounds <= MAX_ROUNDS, f"rounds must be {least} to {MAX_ROUNDS}, not {self.rounds}")
        for lexicon in filter(None, (self.lexicon, self.final_lexicon)):
            weighable = lexicon.normalised or self.sampler.word_size
            require(weighable, f"{type(lexicon).__name__} needs a sampler with a word_size")
        if self.word_duration is not None:
            require(0 < self.word_duration <= 2, f"word_duration is in seconds, up to 2, not {self.word_duration}")
            used = [stage.use_word_duration(self.word_duration) for stage in self.preparation or []]
            require(any(used), "word_duration needs BoundaryLearning in `preparation`, as in --config auto")

    def stages(self, has_examples: bool = False) -> dict[str, Stage]:
        """The stages in order, by the names under which they are shown and saved."""
        listed = self.refinement if isinstance(self.refinement, list) else list(filter(None, [self.refinement]))
        names = [f"refinement {number + 1}" if len(listed) > 1 else "refinement" for number in range(len(listed))]
        before = {in_words(first_name(type(stage))): stage for stage in self.preparation or []}
        require(len(before) == len(self.preparation or []), "preparation lists a class twice")
        before = {name: stage for name, stage in before.items() if has_examples or not stage.learns_from_examples}
        spelling = {"spelling": self.spelling} if has_examples and self.spelling else {}
        after = dict(zip(names, listed, strict=True)) | ({NAMING: self.naming} if has_examples else {})
        return {**before, "rounds": Rounds(self), **spelling, **after}

    def load_weights(self) -> None:
        if self.weights:
            restore_from(self.embedder, files.load(Path(self.weights)).get("state", {}), self.weights)


CONFIG_KEYS = {field.name for field in fields(Recipe)} | {"config", "out", "data", "callbacks", "hardware"}


def in_words(name: str) -> str:
    """`BoundaryLearning` as "boundary learning". A stage's checkpoints and random numbers depend on this."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()


def own_parts() -> dict[str, type]:
    """The classes that any config may name, by path. Their constructors only check and keep their settings."""
    names = ["features", "lattice", "embedders", "lexicon", "sampler", "sampler.discovery"]
    names += ["results.confidence", "results.glosses"]
    names += [f"stages.{module.name}" for module in pkgutil.iter_modules(torchseg.stages.__path__)]
    modules = (import_module(f"torchseg.{name}") for name in names)
    return {f"{own.__name__}.{name}": getattr(own, name) for own in modules for name in getattr(own, "__all__", ())}


@dataclass
class Hardware:
    """Where a run computes; it may change when a run is resumed.

    Args:
        accelerator: auto, cpu, cuda or mps.
        devices: processes on each machine; by default one, or as many as torchrun or srun started.
        nodes: machines; torchrun and srun tell how many there are.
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

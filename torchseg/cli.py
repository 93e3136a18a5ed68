"""The command line. It only parses and calls, and imports late so that help comes at once."""

import argparse
import atexit
import gc
import io
import json
import logging
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from torchseg import __version__
from torchseg._support.text import nearest
from torchseg.errors import TorchsegError, require_positive

log = logging.getLogger("torchseg")
_TRAIN_FLAGS = "Further flags are those of `torchseg train`."
_COLLECT_AFTER = 20_000  # new objects
_OVERWRITE = "also replace files that torchseg did not write, or that have changed since"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        message = re.sub(r", maybe you meant '.*'\?", "", message)  # Python 3.15's own guess
        if choice := re.search(r"invalid choice: '(.*)' \(choose from (.*)\)", message):
            message += nearest(choice[1], re.findall(r"[\w-]+", choice[2]))
        for flag in self.given:
            if flag.startswith("--") and flag not in self._option_string_actions and "invalid choice" not in message:
                message += nearest(flag, self._option_string_actions)
        raise TorchsegError(f"{message} (see `{self.prog} --help`)")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        self.given = [argument.partition("=")[0] for argument in args or ()]
        options, rest = super().parse_known_args(args, namespace)
        if rest and self.get_default("run") and not options.takes_train_flags:
            self.error(f"unknown arguments: {' '.join(rest)}")
        return options, rest


def main(arguments: Sequence[str] | None = None) -> None:
    handler, level = logging.StreamHandler(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    # Torch's modules hold a million objects. Python's collector would walk through them for seconds, and again at exit.
    thresholds = gc.get_threshold()
    gc.set_threshold(_COLLECT_AFTER)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # Windows gives a redirected stream its legacy code page
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    try:
        options, rest = (parser := _parser()).parse_known_args(arguments)
        if rest and not options.takes_train_flags:
            parser.error(f"unknown arguments: {' '.join(rest)}")
        options.rest = rest
        options.run(options)
    except TorchsegError as error:
        _fail(str(error))
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        problem = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        _fail("; ".join([problem, *getattr(error, "__notes__", [])]))
    except MemoryError:
        _fail("out of memory; use less audio, a coarser lattice or fewer references")
    except KeyboardInterrupt as interruption:
        _fail("; ".join(["interrupted", *getattr(interruption, "__notes__", [])]), 130)
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = True
        gc.set_threshold(*thresholds)


def _fail(message: str, status: int = 1) -> NoReturn:
    print("torchseg:", " ".join(message.splitlines()), file=sys.stderr)
    sys.exit(status)


def _parser() -> _Parser:
    parser = _Parser(prog="torchseg", description="Find the words in untranscribed speech.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(metavar="COMMAND", required=True)

    def command(name: str, run: Any, summary: str, train_flags: bool = False, **options: Any) -> Any:
        epilog = _TRAIN_FLAGS if train_flags else None
        sub = commands.add_parser(name, help=summary, description=summary, epilog=epilog, allow_abbrev=False, **options)
        sub.set_defaults(run=run, takes_train_flags=train_flags)
        return sub.add_argument

    command("train", _train, "discover the words of a corpus", train_flags=True, add_help=False)

    add = command("segment", _segment, "apply a finished run to new audio")
    add("folder", metavar="RUN", type=Path)
    add("audio", metavar="AUDIO_OR_DIR", type=Path, help="a file, a folder or a manifest")
    add("--out", type=Path, required=True, help="folder for segments.tsv")
    add("--overwrite", action="store_true", help=_OVERWRITE)
    add("--strict", action="store_true", help="stop at unreadable files instead of skipping them")
    add("--accelerator", default="auto", help="auto, cpu, cuda or mps")
    add("--speaker_per_file", action="store_true", help="treat every utterance as another speaker")
    add("--speaker_per_channel", action="store_true", help="treat every channel as another speaker")
    add("--trust", action="store_true", help="let the run import classes from outside torchseg")

    add = command("search", _search, "find where a word occurs in a run's speech")
    add("folder", metavar="RUN", type=Path)
    add("query", metavar="QUERY", help="a recording of the word, or text: a name, a suggested spelling or a gloss")
    add("--count", type=int, default=10, help="how many places to list")
    add("--clips", metavar="DIR", type=Path, help="folder in which to save the places as WAV files")
    add("--overwrite", action="store_true", help=_OVERWRITE)
    add("--trust", action="store_true", help="let the run import classes from outside torchseg")

    add = command("export", _export, "write segments for Praat, ELAN, FieldWorks and other tools")
    add("folder", metavar="RUN", type=Path, help="a folder made by train or segment")
    formats = ["textgrid", "elan", "ctm", "zerospeech", "csv", "text", "lift"]
    add("--format", required=True, type=str.lower, choices=formats)
    add("--out", type=Path, required=True, help="folder to write to")
    add("--overwrite", action="store_true", help=_OVERWRITE)
    add("--names", type=Path, help="the report's names.tsv, or a table with the columns cluster and name")
    add("--onto", metavar="FILE_OR_DIR", type=Path, help="your ELAN files or TextGrids; copies get the new tiers")
    add(
        "--suggestions", metavar="CONFIDENCE", type=float, help="add suggested spellings this sure or more, from 0 to 1"
    )
    add("--probabilities", action="store_true", help="for textgrid and elan, add a tier of boundaries' probabilities")
    add("--language", metavar="TAG", help="for lift, the words' writing system (default: the word list's, or qaa)")
    add("--gloss_language", metavar="TAG", help="for lift, the glosses' language (default: the word list's, or en)")
    add("--word_list", metavar="FILE", type=Path, help="for lift, a word list to use in the place of the run's")

    add = command("evaluate", _evaluate, "score segments against alignments or transcripts")
    add(
        "segments",
        metavar="SEGMENTS",
        type=Path,
        help="a folder made by train or segment, segments.tsv, or a ZeroSpeech .class file",
    )
    add("--alignments", type=Path, help="word times: .wrd, CTM, TextGrid, ELAN or a table, or a folder of them")
    add("--transcripts", type=Path, help="lines of an utterance and its words; gives WER alone")
    add("--phones", type=Path, help="phone times; adds the ZeroSpeech scores")
    add("--tier", help="the tier that holds the words")
    add("--json", action="store_true")

    add = command("compare", _compare, "show how two runs differ in settings, results and scores")
    add("first", metavar="RUN", type=Path, help="a folder made by train or segment")
    add("second", metavar="RUN", type=Path, help="another")
    add("--json", action="store_true")

    add = command("same-different", _same_different, "judge an embedder by average precision on true words", True)
    add("--run", dest="folder", type=Path, help="take the fitted embedder of this run")
    add("--trust", action="store_true", help="let the run import classes from outside torchseg")
    add("--json", action="store_true")

    add = command("sweep", _sweep, "train every combination of some settings", train_flags=True)
    add(
        "--vary",
        action="append",
        required=True,
        metavar="KEY=A,B,...",
        help="a flag of train or a STAGE.KEY; may be repeated",
    )
    add("--out", type=Path, required=True, help="folder for the runs and sweep.tsv")

    add = command("reproduce", _reproduce, "make the paper's tables and figures", train_flags=True)
    add("--out", type=Path, required=True, help="folder for the runs and the results")
    add("--held_out", type=Path, help="a second folder made by `prepare`, for the table of both sets")

    add = command("prepare", _prepare, "build a benchmark corpus")
    small = ["digits", "an4", "an4-digits", "grid", "tidigits"]
    add("corpus", choices=[*small, "libri", "librispeech", "mboshi", "kichwa", "yoruba"])
    add("--out", type=Path, required=True)
    add("--source", help="a local copy, an archive or its URL; open corpora are downloaded by default")
    return parser


def _show(scores: dict[str, float], as_json: bool) -> None:
    rounded = {name: round(value, 1) for name, value in scores.items()}
    print(json.dumps(rounded) if as_json else "\n".join(f"{name:<20}{value:>7}" for name, value in rounded.items()))


def _train(options: argparse.Namespace) -> None:
    from torchseg.runner.settings.parsing import parse
    from torchseg.runner.storage.folder import RunFolder
    from torchseg.runner.training import run

    config = parse(options.rest)
    try:
        run(config)
    except (KeyboardInterrupt, OSError) as interruption:
        if (config.out / "config.yaml").exists():
            interruption.add_note(RunFolder(config.out).how_to_resume)
        raise
    if config.data.path == "@demo":
        log.info("That was synthetic speech. For your own, with a folder for each speaker:")
        log.info("  torchseg train --config auto --data.path AUDIO_DIR --out runs/mine")


def _segment(options: argparse.Namespace) -> None:
    from torchseg._support.devices import computing_on
    from torchseg.runner.applying import FinishedRun
    from torchseg.runner.processes import chosen_device
    from torchseg.runner.segmenting import write_segments

    reading = {key: getattr(options, key) for key in ("strict", "speaker_per_file", "speaker_per_channel")}
    run = FinishedRun(options.folder, options.trust)
    with computing_on(chosen_device(options.accelerator)):
        write_segments(run, options.audio, options.out, options.overwrite, **reading)


def _search(options: argparse.Namespace) -> None:
    from torchseg._support.table import format_table
    from torchseg.results.clips import write_matches
    from torchseg.results.export.tables import read_utterances
    from torchseg.results.search import Match
    from torchseg.results.text_search import is_recording, search_text

    require_positive(count=options.count)
    columns: dict[str, list] = {}
    if is_recording(options.query):
        from torchseg.model import load

        matches = load(options.folder, options.trust).search(options.query, options.count)
    else:  # text needs only the folder's tables
        found = search_text(options.folder, options.query, options.count)
        matches = [own.match for own in found]
        columns = {"word": [own.word for own in found], "gloss": [own.gloss for own in found]}
        columns["checked"] = ["yes" * own.checked for own in found]
    if options.clips:
        utterances = read_utterances(options.folder / "utterances.tsv")
        columns["clip"] = write_matches([match[:3] for match in matches], utterances, options.clips, options.overwrite)
    rows = zip(matches, *columns.values(), strict=True)
    table = [(*match._replace(cost=round(match.cost, 4)), *rest) for match, *rest in rows]
    print(format_table([(*Match._fields, *columns), *table]), end="")


def _export(options: argparse.Namespace) -> None:
    from torchseg.results.export import export

    further = {
        key: getattr(options, key)
        for key in ("onto", "suggestions", "gloss_language", "word_list", "probabilities", "overwrite")
    }
    export(options.folder, options.format, options.out, options.names, options.language, **further)
    log.info("Wrote %s", options.out)


def _evaluate(options: argparse.Namespace) -> None:
    from torchseg.results.metrics.evaluation import evaluate

    scores = evaluate(options.segments, options.alignments, options.transcripts, options.phones, options.tier)
    _show(scores, options.json)


def _compare(options: argparse.Namespace) -> None:
    from torchseg.experiments.comparison import compare

    found = compare(options.first, options.second)
    print(json.dumps(found._asdict()) if options.json else found)


def _same_different(options: argparse.Namespace) -> None:
    from torchseg.experiments.embedders import score_embedder

    _show(score_embedder(options.rest, options.folder, options.trust), options.json)


def _sweep(options: argparse.Namespace) -> None:
    from torchseg.experiments.sweep import sweep

    print(sweep(options.rest, options.vary, options.out), end="")


def _reproduce(options: argparse.Namespace) -> None:
    from torchseg.experiments.paper import reproduce

    reproduce(options.rest, options.out, options.held_out)


def _prepare(options: argparse.Namespace) -> None:
    from torchseg.corpus.recipes import prepare
    from torchseg.runner.aligning import word_times

    prepare(options.corpus, options.source, options.out, word_times)

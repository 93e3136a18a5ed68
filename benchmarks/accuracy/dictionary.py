"""`auto` with what a linguist has: some transcribed sentences, and translations."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.accuracy.bench import Bench, Run
from benchmarks.accuracy.columns import DICTIONARY, TITLES, cells, titles
from benchmarks.accuracy.corpora import words_of
from benchmarks.accuracy.later_stages import largest_fall
from benchmarks.accuracy.natural_speech import CORPORA
from benchmarks.accuracy.presets import NO_MODEL, WHISPER, auto
from benchmarks.accuracy.provenance import digest
from benchmarks.accuracy.sentences import sentences_of, swapped
from benchmarks.accuracy.suggestions import Row, is_glossed, is_spelled, reference_glosses, rows_of
from torchseg import Segmentation
from torchseg._support.files import write_text
from torchseg._support.table import markdown_table
from torchseg.results.metrics import Scorer
from torchseg.results.metrics.lexicon import TOP_CLUSTERS

TRANSLATED = "kichwa", "mboshi"
MINUTES = 2, 10, 30, 60
_NOTHING = Segmentation.of([])


def given(bench: Bench, corpus: Path, sentences: Segmentation, model: str = WHISPER) -> Run:
    """The run with these sentences as lines of text, and with any translations that the corpus has."""
    flags, plain = list[str](), auto(corpus, model)
    if len(sentences):
        text = "".join(f"{name} {words}\n" for name, *_, words in sentences)
        write_text(file := bench.out / "examples" / f"{digest(text)}.txt", text)
        flags.append(f"--data.examples={file}")
    if (corpus / "translations.tsv").exists():
        flags.append(f"--data.translations={corpus / 'translations.tsv'}")
    return plain.with_flags(*flags)


def dictionary(bench: Bench) -> str:
    corpora = {name: bench.corpus(name) for name in CORPORA}
    ten = {name: sentences_of(corpus) for name, corpus in corpora.items()}
    setups = [(name, WHISPER, "sentences", ten[name]) for name in (*TRANSLATED, "yoruba", "libri")]
    setups += [(name, WHISPER, "sentences, a tenth swapped", swapped(ten[name])[0]) for name in TRANSLATED]
    setups += [(name, NO_MODEL, "sentences", ten[name]) for name in TRANSLATED]
    setups += [(name, WHISPER, "none", _NOTHING) for name in TRANSLATED]
    results, rows = bench.train(given(bench, corpora[name], own, model) for name, model, _, own in setups), []
    for (name, model, label, sentences), result in zip(setups, results, strict=True):
        corpus, transcribed = corpora[name], set(sentences.utterance)
        scores, found = (
            Scorer(words_of(corpus).without(transcribed))(result.tokens()),
            rows_of(result, corpus, transcribed),
        )
        spelled = _words([row for row in found if is_spelled(row)]) if transcribed else ""
        glossed = _words([row for row in found if is_glossed(row, corpus)]) if reference_glosses(corpus) else ""
        rows.append([name, model, label, *cells(scores, DICTIONARY), spelled, glossed, largest_fall(result)])
    header = ["Corpus", "Pretrained model", "Examples", *titles(DICTIONARY), "Spelled", "Glossed", "After the rounds"]
    return markdown_table(header, rows)


def suggestions(bench: Bench) -> str:
    """In percent, of the first clusters that have such a suggestion, of all, and of those that are entries."""
    corpora, rows = [bench.corpus(name) for name in (*TRANSLATED, "yoruba", "libri")], []
    for corpus, result in zip(
        corpora, bench.train(given(bench, own, sentences_of(own)) for own in corpora), strict=True
    ):
        found = rows_of(result, corpus, set(sentences_of(corpus).utterance))
        kinds = {
            "name": [(row, is_spelled(row)) for row in found if row.name],
            "spelling": [(row, is_spelled(row)) for row in found if row.spelling and not row.name],
            "gloss": [(row, is_glossed(row, corpus)) for row in found if row.glosses],
        }
        for kind, own in kinds.items():
            if own:
                parts = own[:TOP_CLUSTERS], own, [(row, right) for row, right in own if row.word]
                shares = (round(100 * sum(right for _, right in part) / max(len(part), 1)) for part in parts)
                rows.append([corpus.name, kind, len(own), *shares])
    header = (
        "Corpus",
        "Label",
        "Clusters",
        f"Right, of the first {TOP_CLUSTERS} (%)",
        "Of all (%)",
        "Of the entries (%)",
    )
    return markdown_table(list(header), rows)


def minutes_of_sentences(bench: Bench) -> str:
    """Each corpus is scored on the utterances that none of its runs was given. Also draws docs/sentences.png."""
    sets = {corpus: [sentences_of(corpus, minutes) for minutes in MINUTES] for corpus in map(bench.corpus, TRANSLATED)}
    bench.train(given(bench, corpus, sentences) for corpus, own in sets.items() for sentences in own)
    curves = {corpus.name: list[dict[str, float]]() for corpus in sets}
    for corpus, own in sets.items():
        transcribed = {name for sentences in own for name in sentences.utterance}
        for result in bench.train(given(bench, corpus, sentences) for sentences in own):
            spelled = _words([row for row in rows_of(result, corpus, transcribed) if is_spelled(row)])
            scores = Scorer(words_of(corpus).without(transcribed))(result.tokens())
            curves[corpus.name].append(scores | {"spelled": spelled})
    _plotted(curves).savefig(bench.docs / "sentences.png", dpi=100)
    form = "{token_f:.1f} / {lexicon_f:.1f} / {entries} / {spelled}"
    rows = [[minutes, *(form.format(**own[row]) for own in curves.values())] for row, minutes in enumerate(MINUTES)]
    figure = "![Token F, lexicon F, entries and spelled entries against minutes of transcripts](sentences.png)"
    return f"{figure}\n\n{markdown_table(['Minutes', *curves], rows)}"


def _words(rows: list[Row]) -> int:
    return len({row.word for row in rows})


def _plotted(curves: dict[str, list[dict[str, float]]]) -> Figure:
    figure, measures = Figure(figsize=(11, 3), layout="constrained"), (*DICTIONARY, "spelled")
    for axes, measure in zip(figure.subplots(1, len(measures)), measures, strict=True):
        for name, curve in curves.items():
            axes.plot(MINUTES, [scores[measure] for scores in curve], "o-", label=name, clip_on=False)
        axes.set(title=TITLES.get(measure, "Spelled"), xlabel="minutes of transcripts", xticks=MINUTES, ylim=0)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=len(curves), frameon=False)
    return figure

"""The measures of metrics.json as the tables show them."""

from collections.abc import Iterable
from typing import Any

TITLES = {
    "wer": "WER",
    "purity": "Purity",
    "boundary_f": "Boundary F",
    "token_f": "Token F",
    "lexicon_f": "Lexicon F",
    "entries": "Entries",
    "top_entries": "Top entries",
    "clusters": "Clusters",
    "attested_speech": "Well attested",
    "halves_agree": "Split-half consistency",
    "minutes": "Minutes",
    "peak_gb": "Peak GB",
}
DICTIONARY = "token_f", "lexicon_f", "entries"
TRUST = "attested_speech", "halves_agree"
UNKNOWN_COST = "resumed"


def titles(measures: Iterable[str]) -> list[str]:
    return [TITLES[measure] for measure in measures]


def cells(metrics: dict[str, Any], measures: Iterable[str]) -> list[object]:
    return [UNKNOWN_COST if metrics[measure] is None else metrics[measure] for measure in measures]


def dictionary_cell(metrics: dict[str, Any]) -> str:
    """Tokens without clusters have only a token F."""
    form = "{token_f:.1f} / {lexicon_f:.1f} / {entries:.0f}" if "lexicon_f" in metrics else "{token_f:.1f}"
    return form.format(**metrics)

"""Matching the names in a file to utterances and recordings."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable

from torchseg._support.text import canonical, counted, without_spaces
from torchseg.corpus.audio import SUFFIXES
from torchseg.corpus.paths import normal, short_names
from torchseg.corpus.utterance import Utterance
from torchseg.errors import require

log = logging.getLogger(__name__)


def file_names(utterances: list[Utterance]) -> dict[str, str]:
    """Map each utterance id to the short name of its audio file."""
    paths = {path: normal(path) for path in {own.path for own in utterances}}
    names = short_names(set(paths.values()))
    return {own.id: canonical(names[paths[own.path]]) for own in utterances}


def recording_names(utterances: list[Utterance]) -> dict[str, str]:
    """Map each utterance id to the name under which its times count from the start of the file.

    That is the id itself if the utterance is alone in its file and starts at 0, and otherwise the recording's name.
    """
    files, counts = file_names(utterances), Counter(own.path for own in utterances)
    whole = {own.id for own in utterances if counts[own.path] == 1 and not own.start}
    return {own.id: own.id if own.id in whole else own.recording or files[own.id] for own in utterances}


def match_names(names: Iterable[str], ids: Iterable[str], source: object) -> dict[str, str]:
    """Map the names in a file to utterance ids: by full id, or else by the end of the id where that is unique."""
    return {name: found[0] for name, (_, found) in _matched(names, [{own: own for own in ids}], source).items()}


def match_recordings(
    names: Iterable[str], utterances: list[Utterance], source: object
) -> dict[str, tuple[bool, list[str]]]:
    """Match each name to an utterance or to a whole recording.

    The result holds, for each name, whether it matched an utterance, and the ids of the utterances that it covers.
    """
    ids, recordings = (
        {own.id: own.id for own in utterances},
        {own.id: own.recording for own in utterances if own.recording},
    )
    matches = _matched(names, [ids, recordings, file_names(utterances)], source)
    return {name: (naming == 0, found) for name, (naming, found) in matches.items()}


def warn_of_unmatched(names: set[str], source: object) -> None:
    if names:
        log.warning("%s: left out %s without audio, such as '%s'", source, counted(len(names), "utterance"), min(names))


def _matched(names: Iterable[str], namings: list[dict[str, str]], source: object) -> dict[str, tuple[int, list[str]]]:
    """For each name, return the index of the naming that matches it, and the utterance ids that it covers.

    A naming maps utterance ids to names. A full match in any naming is preferred to a match of the last path
    components. The latter treats spaces as `_`, as exports write them. Failing both, the name is taken for a path
    from any system: an audio suffix, the case and the kind of slash do not count.
    """
    names, matches = list(dict.fromkeys(names)), dict[str, tuple[int, list[str]]]()
    indexes = [(number, _Index(naming)) for number, naming in enumerate(namings)]
    paths = [(number, _Index(naming, _as_path)) for number, naming in enumerate(namings)]
    for name in names:
        whole = ((number, [name], index) for number, index in indexes if name in index.ids)
        ending = ((number, found, index) for number, index in indexes + paths if (found := index.ending_like(name)))
        if match := next(whole, None) or next(ending, None):
            number, found, index = match
            require(len(found) < 2, f"{source}: '{name}' could mean {' or '.join(found[:3])}; use full ids")
            matches[name] = number, index.ids[found[0]]
    twice = len({(number, *found) for number, found in matches.values()}) < len(matches)
    require(not twice, f"{source}: several of its names end in the same utterance id; use the same ids on both sides")
    example = f"it has '{names[0]}', and they are named like '{next(iter(namings[0]), '')}'"
    require(matches, f"{source} matches none of the utterances: {example}")
    return matches


class _Index:
    def __init__(self, naming: dict[str, str], spelled: Callable[[str], str] = str) -> None:
        self._spelled = spelled
        self.ids, self._whole, self._endings = defaultdict(list), defaultdict(list), defaultdict(list)
        for utterance, name in naming.items():
            self.ids[name].append(utterance)
        for name in self.ids:
            whole, *endings = _endings(spelled(name))
            self._whole[whole].append(name)
            for ending in endings:
                self._endings[ending].append(name)

    def ending_like(self, name: str) -> list[str]:
        whole, *endings = _endings(self._spelled(name))
        shorter = next(filter(None, map(self._whole.get, endings)), [])
        return self._whole.get(whole) or self._endings.get(whole) or shorter


def _as_path(name: str) -> str:
    base, dot, suffix = (path := name.replace("\\", "/").casefold()).rpartition(".")
    return base if dot + suffix in SUFFIXES else path


def _endings(name: str) -> list[str]:
    parts = without_spaces(name).split("/")
    return ["/".join(parts[first:]) for first in range(len(parts))]

"""Lhotse's manifests."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from torchseg._support.text import canonical, interval
from torchseg.corpus.manifests.lines import read_items
from torchseg.corpus.paths import locate
from torchseg.corpus.utterance import Utterance
from torchseg.errors import TorchsegError, require

Item = dict[str, Any]
_TOLERANCE_SECONDS = 0.02  # times that differ by less are taken to be equal


def read_lhotse(path: Path) -> list[Utterance]:
    """Read a manifest of cuts, or a pair whose file names differ only in "recordings" and "supervisions"."""
    recordings = path.with_name(path.name.replace("supervisions", "recordings"))
    supervisions = path.with_name(path.name.replace("recordings", "supervisions"))
    supervised, bare = list[Utterance](), list[Utterance]()
    try:
        items = read_items(recordings)
        parts = read_items(supervisions) if supervisions != recordings and supervisions.exists() else []
        files = {item["id"]: item for item in items}
        for part in parts:
            supervised += _utterances(files[part["recording_id"]], part, 0, path)
        for item in [] if parts else items:
            whole = {"id": item["id"], "start": 0, "duration": item["duration"], "channel": item.get("channel")}
            for part in item.get("supervisions") or [whole]:
                found = _utterances(item.get("recording", item), part, item.get("start", 0), path)
                (bare if part is whole else supervised).extend(found)
    except TorchsegError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        raise TorchsegError(f"{path}: not Lhotse recordings, supervisions or plain cuts (at {error})") from error
    return [*_joined(supervised), *_without_overlap(bare)]


def _utterances(recording: Item, part: Item, offset: float, manifest: Path) -> Iterator[Utterance]:
    """Yield an utterance for each file that holds some of the channels of `part`, a supervision or a cut."""
    place, wanted = f"{manifest}, '{part['id']}'", part.get("channel")
    require(not recording.get("transforms"), f"{place}: transforms are not applied; save the audio with Lhotse first")
    wanted = _channels(wanted)
    sources = [source | {"channels": _channels(source["channels"])} for source in recording["sources"]]
    sources = [source for source in sources if not wanted or set(wanted) & set(source["channels"])]
    require(sources, f"{place}: its recording has no channel {wanted and wanted[0]}")
    start = float(offset) + float(part["start"])
    times = interval(str(max(start, 0)), str(start + float(part["duration"])), place)
    for source in sources:
        require(source["type"] == "file", f"{place}: only sources of type 'file' are read, not '{source['type']}'")
        own = [index for index, channel in enumerate(source["channels"]) if channel in wanted]
        suffix = f"-ch{source['channels'][0]}" * (len(sources) > 1)
        name, speaker = canonical(f"{part['id']}{suffix}"), str(part.get("speaker") or f"{recording['id']}{suffix}")
        file, channel = locate(source["source"], manifest), own[0] if len(own) == 1 else None
        yield Utterance(name, speaker, file, *times, channel, recording=canonical(f"{recording['id']}{suffix}"))


def _channels(stated: Any) -> list[int]:
    return [] if stated is None else [int(float(own)) for own in (stated if isinstance(stated, list) else [stated])]


def _joined(utterances: list[Utterance]) -> list[Utterance]:
    """Join the pieces of each supervision. Lhotse lists it, whole or trimmed, in every window that it touches."""
    found: list[Utterance] = []
    for own in sorted(utterances, key=lambda own: (own.id, own.start)):
        same = found and (found[-1].id, found[-1].path, found[-1].channel) == (own.id, own.path, own.channel)
        if same and own.start <= found[-1].end + _TOLERANCE_SECONDS:
            found[-1] = replace(found[-1], end=max(found[-1].end, own.end))
        else:
            found.append(own)
    return found


def _without_overlap(windows: list[Utterance]) -> Iterator[Utterance]:
    reached: dict[tuple[Path, int | None], float] = {}
    for own in sorted(windows, key=lambda own: own.start):
        covered = reached.get((own.path, own.channel), 0.0)
        if own.end > covered:
            reached[own.path, own.channel] = own.end
            yield replace(own, start=covered) if own.start < covered - _TOLERANCE_SECONDS else own

"""`auto` on 40 hours of distinct copies of the corpora and on every tenth speaker of them, with empty caches.

With `--kill`, the long run is killed once and resumed. Its times then include the work that was lost.
"""

import json
import sys
import time
from pathlib import Path

from common import arguments, show_table, timed_command
from copies import files_of, in_other_voices, subset

KILLED_AFTER = 2.5  # times the short run's duration


def attempt(corpus: Path, out: Path, seconds: float | None = None) -> float:
    """The peak memory in GB of a run to its end, or of one that is killed after so many seconds."""
    flags = ["--config=auto", f"--data.path={corpus / 'audio'}", f"--hardware.cache={out / 'cache'}", "--resume"]
    outcome = timed_command(["train", *flags, f"--out={out / 'run'}"], seconds)
    if not (outcome.status < 0 if seconds else outcome.status == 0):
        sys.exit(f"the run in {out} failed, or ended before it was killed")
    return outcome.peak_gb


def measured(corpus: Path, out: Path, killed_after: float | None = None) -> dict[str, float]:
    if not (record := out / "benchmark.json").exists():
        began, run = time.time(), out / "run"
        peak = max(attempt(corpus, out, seconds) for seconds in dict.fromkeys([killed_after, None]))
        ends = {"features": (run / "run.json").stat().st_mtime, "results": time.time()}
        ends |= {own.name: max(path.stat().st_mtime for path in own.iterdir()) for own in run.glob("checkpoints/*")}
        costs, last = {}, began
        for stage in sorted(ends, key=ends.__getitem__):
            costs[f"{stage} (s)"], last = ends[stage] - last, ends[stage]
        costs |= {"whole command (s)": last - began, "peak memory (GB)": peak}
        for name in ("run", "cache"):
            costs[f"{name} (GB)"] = sum(path.stat().st_size for path in (out / name).rglob("*")) / 1e9
        record.write_text(json.dumps(costs))
    return {"speakers": len(list(corpus.glob("audio/*")))} | json.loads(record.read_text())


def main() -> None:
    parser = arguments(__doc__, "corpora", "out")
    parser.add_argument("--hours", type=float, default=40)
    parser.add_argument("--kill", action="store_true")
    options = parser.parse_args()
    sources, out = [options.corpora / name for name in ("an4", "libri", "mboshi")], options.out
    whole = in_other_voices(sources, options.hours, out / "all")
    speakers = set(sorted(whole.glob("audio/*"))[::10])
    tenth = subset(whole, [path for path in files_of(whole) if path.parent in speakers], out / "tenth")
    small = measured(tenth, out / "short")
    large = measured(whole, out / "long", KILLED_AFTER * small["whole command (s)"] if options.kill else None)
    rows = [[key, small[key], large[key], large[key] / small[key]] for key in small]
    show_table(["", "A tenth", "All", "Ratio"], rows, options.json)


if __name__ == "__main__":
    main()

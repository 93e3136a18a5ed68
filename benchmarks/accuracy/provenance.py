"""Which code and which processor a figure is from."""

import hashlib
import platform
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

import llvmlite.binding

from torchseg import TorchsegError
from torchseg.errors import require

CODE = "torchseg", "configs"  # all that a run depends on
MEASURING_CODE = "benchmarks", "scripts"


@dataclass(frozen=True)
class Provenance:
    root: Path
    commit: str  # the last to change CODE, so that tables of the same code name the same commit
    trees: str  # git's hashes of the folders in CODE, which a commit of docs leaves as they are
    processor: str

    @classmethod
    def of(cls, root: Path) -> "Provenance":
        changes = _changes(root, CODE)
        require(not changes, f"a table names the commit that it is from, so commit these changes first:\n{changes}")
        return cls(root, _git(root, "log", "-1", "--format=%h", "--", *CODE), _trees(root), processor())

    @property
    def key(self) -> str:
        """Runs are shared only under one key. The processor is in it because it changes times and rounding."""
        return digest(self.trees, self.processor)

    def is_unchanged(self) -> bool:
        return not _changes(self.root, CODE) and _trees(self.root) == self.trees

    def require_unchanged(self) -> None:
        require(self.is_unchanged(), f"the code has changed since commit {self.commit}; commit it, and start again")

    def stamp(self, table: str) -> str:
        changed = [f"`{folder}/`" for folder in MEASURING_CODE if _changes(self.root, (folder,))]
        caveat = f" and uncommitted changes in {' and '.join(changed)}" if changed else ""
        command = f"`make results TABLE={table}`"
        return (
            f"*Measured with the code of commit {self.commit}{caveat}, on {self.processor}. To repeat it: {command}.*"
        )


def processor() -> str:
    """With LLVM's name for its design, since a virtual machine may give only the brand."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"^model name\s*: (.+)$", info.read_text() if info.exists() else "", re.MULTILINE)
    return f"{model[1].strip() if model else platform.machine()} ({llvmlite.binding.get_host_cpu_name()})"


def digest(*values: object) -> str:
    """A short name for values that their `repr` describes in full."""
    return hashlib.sha256(repr(values).encode()).hexdigest()[:10]


def _trees(root: Path) -> str:
    return _git(root, "rev-parse", *(f"HEAD:{folder}" for folder in CODE))


def _changes(root: Path, folders: tuple[str, ...]) -> str:
    return _git(root, "status", "--porcelain", "--untracked-files=normal", "--", *folders)


def _git(root: Path, *arguments: str) -> str:
    try:
        done = subprocess.run(["git", "--no-optional-locks", *arguments], cwd=root, capture_output=True, text=True)
    except FileNotFoundError:
        raise TorchsegError("a table names the commit that it is from, so git must be installed") from None
    require(not done.returncode, f"cannot find the commit of {root}: {done.stderr.strip()}")
    return done.stdout.rstrip()

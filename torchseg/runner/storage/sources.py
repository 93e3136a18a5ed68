"""Digests of the code that a class or function depends on, so that a change to it invalidates cached results."""

import ast
import inspect
import site
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from torchseg._support.files import content_digest

_OWN = Path(__file__).parents[2]
_INSTALLED = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]


def source_digests(definition: Any) -> list[str]:
    """Return digests of the definition's source file, and of the files that it imports.

    A definition without a file, as in a notebook, is represented by its bytecode instead.
    """
    with suppress(TypeError, OSError):
        path = Path(inspect.getfile(definition))
        root = path.parents[min(definition.__module__.count(".") + (path.stem == "__init__"), len(path.parents) - 1)]
        return sorted(map(content_digest, _with_helpers(path, root)))
    members = vars(definition).values() if isinstance(definition, type) else [definition]
    codes = [member.__code__ for member in members if inspect.isfunction(member)]
    return [repr((code.co_code, code.co_names, [c for c in code.co_consts if not inspect.iscode(c)])) for code in codes]


def _with_helpers(path: Path, root: Path) -> set[Path]:
    """Imports are followed below `root`, within torchseg and the user's own code, but not within libraries."""
    found, waiting = {path}, [path] * _is_followed(path)
    while waiting:
        file = waiting.pop()
        new = _helpers(file, root, content_digest(file)) - found
        found |= new
        waiting += new
    return found


def _is_followed(path: Path) -> bool:
    return path.suffix == ".py" and (path.is_relative_to(_OWN) or not any(map(path.is_relative_to, _INSTALLED)))


@cache
def _helpers(path: Path, root: Path, digest: str) -> set[Path]:
    files = (file for module in _imported(path, root) for file in (module.with_suffix(".py"), module / "__init__.py"))
    return {file for file in files if file.is_file() and _is_followed(file)}


def _imported(path: Path, root: Path) -> Iterator[Path]:
    """Yield the path, without a suffix, that each imported name would have if it were a module."""
    with suppress(SyntaxError):  # the file has been edited since it was imported
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (root.joinpath(*alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = path.parents[node.level - 1] if node.level else root
                module = base.joinpath(*(node.module or "").split("."))
                for name in (module / alias.name for alias in node.names):
                    yield from [name] if name.with_suffix(".py").is_file() else [module, name]

"""Records of settings, which keep a part's constructor short. A config reaches each field by name."""

from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields
from pathlib import Path
from typing import Any, Self

import yaml

from torchseg.errors import require_finite, require_non_negative, require_positive, require_share


@dataclass(frozen=True)
class Settings:
    """The base of all records. A field declared by one of the functions below is checked when a record is made."""

    def __post_init__(self) -> None:
        for own in fields(self):
            own.metadata.get("check", dict)(**{own.name: getattr(self, own.name)})

    @classmethod
    def read(cls, path: Path) -> Self:
        """From one of the package's files of fitted weights."""
        return cls(**yaml.safe_load(path.read_text("utf-8")))


def _checked_by(check: Callable[..., None]) -> Callable[..., Any]:
    return lambda default=MISSING: field(default=default, metadata={"check": check})


positive = _checked_by(require_positive)
non_negative = _checked_by(require_non_negative)
share = _checked_by(require_share)
finite = _checked_by(require_finite)

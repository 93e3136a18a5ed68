"""Records of settings, which keep a part's constructor short. A config reaches each field by name."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import yaml

from torchseg.errors import require, require_finite, require_non_negative, require_positive, require_share


@dataclass(frozen=True)
class Settings:
    """The base of all records. A field declared by one of the functions below is checked when a record is made."""

    def __post_init__(self) -> None:
        for own in fields(self):
            value = getattr(self, own.name)
            require(value is not None, f"the setting {own.name} has no value")
            if check := own.metadata.get("check"):
                check(**{own.name: value})


def read_weights(path: Path) -> dict[str, float]:
    """One of the package's files of fitted weights."""
    return yaml.safe_load(path.read_text("utf-8"))


def _checked_by(check: Callable[..., None]) -> Callable[[float], Any]:
    return lambda default: field(default=default, metadata={"check": check})


positive = _checked_by(require_positive)
non_negative = _checked_by(require_non_negative)
share = _checked_by(require_share)
finite = _checked_by(require_finite)

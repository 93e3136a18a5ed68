"""The exceptions for mistakes that a user can mend."""

import shutil
from pathlib import Path


class TorchsegError(ValueError):
    """Bad input or settings. The command line prints the message as one line, without a traceback."""


class AudioError(TorchsegError):
    """A file that is empty or cannot be decoded."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise TorchsegError(message)


def one_line(error: Exception) -> str:
    return " ".join(str(error).split())[:200]


def require_positive(**settings: float | None) -> None:
    """Check settings by name; `None` stands for a value taken from the data."""
    for name, value in settings.items():
        require(value is None or 0 < value < float("inf"), f"{name} must be positive, not {value}")


def require_non_negative(**settings: float) -> None:
    for name, value in settings.items():
        require(0 <= value < float("inf"), f"{name} must be zero or more, not {value}")


def require_share(**settings: float) -> None:
    for name, value in settings.items():
        require(0 <= value <= 1, f"{name} must lie between 0 and 1, not {value}")


def require_finite(**settings: float) -> None:
    for name, value in settings.items():
        require(abs(value) < float("inf"), f"{name} must be finite, not {value}")


def require_memory(size: float, what: str, advice: str) -> None:
    import psutil  # here, to keep the command line quick to start

    free = psutil.virtual_memory().available
    require(size <= free, f"{what} would need {size / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free; {advice}")


def require_disk(size: float, cache: Path, what: str, advice: str) -> None:
    free = shutil.disk_usage(cache).free
    shortage = f"{cache}: {what} need {size / 1e9:.2f} GB of disk, and {free / 1e9:.2f} GB is free"
    require(size <= free, f"{shortage}; free some, move --hardware.cache, or {advice}")

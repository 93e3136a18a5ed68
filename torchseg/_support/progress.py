"""Progress bars with the time left."""

import logging
from collections.abc import Iterable
from typing import Any

from tqdm.auto import tqdm


def progress(items: Iterable[Any] | None, label: str, unit: str, **options: Any) -> Any:
    """Return a tqdm bar. It shows in terminals and notebooks, if the `torchseg` logger is at level INFO."""
    quiet = not logging.getLogger("torchseg").isEnabledFor(logging.INFO)
    return tqdm(items, desc=label, unit=unit, leave=False, disable=quiet or None, dynamic_ncols=True, **options)

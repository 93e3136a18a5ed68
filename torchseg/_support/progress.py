"""Progress bars with the time left."""

import logging
from collections.abc import Iterable
from typing import Any

from tqdm.auto import tqdm


def progress(items: Iterable[Any] | None, label: str, unit: str, **options: Any) -> Any:
    """Shown on terminals and in notebooks, while the `torchseg` logger reports at level INFO."""
    quiet = not logging.getLogger("torchseg").isEnabledFor(logging.INFO)
    return tqdm(items, desc=label, unit=unit, leave=False, disable=quiet or None, dynamic_ncols=True, **options)

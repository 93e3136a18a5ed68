"""Unsupervised word segmentation and lexicon discovery from untranscribed speech."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from torchseg import _aliases

if TYPE_CHECKING:
    from torchseg.embedders import Embedder
    from torchseg.errors import TorchsegError
    from torchseg.model import Model, load, train
    from torchseg.runner.observers.callbacks import Callback
    from torchseg.segmentation import Segmentation
    from torchseg.stages.refinement import Refinement

__version__ = "0.1.0"
__all__ = ["Callback", "Embedder", "Model", "Refinement", "Segmentation", "TorchsegError", "load", "train"]

_MODULES = {"Callback": "runner.observers.callbacks", "Embedder": "embedders", "Refinement": "stages.refinement"}
_MODULES |= {"Segmentation": "segmentation", "TorchsegError": "errors"}

_aliases.install()


def __getattr__(name: str) -> Any:
    """Import on first use, so that `torchseg --help` does not wait for torch."""
    if name in _aliases.ALIASES:
        return import_module(f"torchseg.{name}")
    if name not in __all__:
        raise AttributeError(f"module 'torchseg' has no attribute '{name}'")
    return getattr(import_module(f"torchseg.{_MODULES.get(name, 'model')}"), name)

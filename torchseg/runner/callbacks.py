"""Where the first release kept the types that a callback's hooks are annotated with."""

from torchseg.observers.callbacks import Callback, Step  # noqa: F401
from torchseg.stages.reports import StageResult as Stage  # noqa: F401

"""Released import paths, class paths and checkpoint keys, and today's names for them."""

import pkgutil
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# Paths are below `torchseg`. The longest match wins, so a package stands for all that it held.
ALIASES = {
    "boundaries": "stages.boundaries",
    "compiled": "_support.compiled",
    "corpus.alignments": "corpus.annotations.alignments",
    "corpus.decoding": "corpus.audio.decoding",
    "corpus.elan": "corpus.annotations.elan",
    "corpus.examples": "corpus.annotations.examples",
    "corpus.headers": "corpus.audio.headers",
    "corpus.kaldi": "corpus.manifests.kaldi",
    "corpus.lhotse": "corpus.manifests.lhotse",
    "corpus.manifest": "corpus.manifests.table",
    "corpus.names": "corpus.annotations.names",
    "corpus.placing": "corpus.annotations.placing",
    "corpus.sources": "corpus.manifests.sources",
    "corpus.textgrid": "corpus.annotations.textgrid",
    "corpus.tiers": "corpus.annotations.tiers",
    "discovery": "sampler.discovery",
    "export": "results.export",
    "features.components": "_support.pca",
    "features.warping": "features.vtln",
    "files": "_support.files",
    "fitted": "_support.fitted",
    "frames": "stages.frames",
    "graph": "stages.clustering",
    "graph.attestation": "stages.clustering.consistency",
    "graph.clustering": "stages.clustering.graph",
    "graph.confidence": "results.confidence.clusters",
    "graph.nearest": "results.report.nearest",
    "graph.trust": "results.confidence.trust",
    "hmm": "stages.hmm",
    "hmm.general": "stages.hmm.background",
    "hmm.voices": "stages.hmm.speakers",
    "metrics": "results.metrics",
    "metrics.kernels": "_support.matching",
    "neighbours": "_support.neighbours",
    "observers": "runner.observers",
    "progress": "_support.progress",
    "report": "results.report",
    "runner.callbacks": "runner.observers.callbacks",
    "runner.callbacks.Stage": "stages.reporting.StageResult",
    "runner.launchers": "runner.processes.launchers",
    "runner.lifeline": "runner.processes.watchdog",
    "runner.outlook": "runner.forecast",
    "runner.recipe": "runner.settings.recipe",
    "runner.team": "runner.processes.group",
    "scratch": "_support.scratch",
    "search": "results.search",
    "settings": "runner.settings",
    "spreading": "_support.spreading",
    "stages.optimising": "_support.optimising",
    "stages.reports": "stages.reporting",
    "stages.reports.Outlook": "stages.reporting.CostEstimate",
    "storage": "runner.storage",
    "table": "_support.table",
    "teaching": "stages.supervision",
    "teaching.Teaching": "stages.supervision.Supervision",
    "teaching.lessons": "stages.supervision.targets",
    "teaching.lessons.Lessons": "stages.supervision.targets.Targets",
    "teaching.network": "stages.supervision.classifier",
    "teaching.network.Pupil": "stages.supervision.classifier.FrameClassifier",
    "teaching.teaching": "stages.supervision.learning",
    "teaching.teaching.Teaching": "stages.supervision.Supervision",
    "text": "_support.text",
    # Checkpoint keys, after today's name of the class whose `state_dict` holds them.
    "FrequentWords:switch": "entry_cost",
    "Normalisation:slope_scale": "delta_scale",
    "Normalisation:voice": "reference_gmm",
    "Supervision:pupils": "classifiers",
}


def current_path(path: str) -> str:
    """Today's path of a module, or of a name in one. Any other text is returned as it is."""
    package, *parts = path.split(".")
    for length in range(len(parts), 0, -1) if package == "torchseg" else ():
        if new := ALIASES.get(".".join(parts[:length])):
            return ".".join([package, new, *parts[length:]])
    return path


def current_key(owner: type, key: str) -> str:
    """Today's key of an entry in the `state_dict` of a module of this class."""
    first, dot, rest = key.partition(".")
    own = (kind.__name__ for kind in owner.__mro__ if kind.__module__.startswith("torchseg."))
    return next(filter(None, (ALIASES.get(f"{name}:{first}") for name in own)), first) + dot + rest


def current_classes(setting: Any) -> Any:
    """A part's setting, or a list of them, with today's paths and brief names for its classes."""
    if isinstance(setting, list):
        return [current_classes(item) for item in setting]
    if isinstance(setting, dict):
        inner = {
            key: current_classes(value) if isinstance(value, list | dict) else value for key, value in setting.items()
        }
        return inner | ({"class_path": current_classes(inner["class_path"])} if "class_path" in inner else {})
    return _renamed_classes().get(setting, current_path(setting)) if isinstance(setting, str) else setting


def first_name(kind: type) -> str:
    """The name under which a class was first released."""
    earlier = (old for old, new in _renamed_classes().items() if new == kind.__name__)
    return next(earlier, kind.__name__) if kind.__module__.startswith("torchseg.") else kind.__name__


def _renamed_classes() -> dict[str, str]:
    names = ((old.rpartition(".")[2], new.rpartition(".")[2]) for old, new in ALIASES.items() if ":" not in old)
    return {old: new for old, new in names if old[0].isupper()}


def renamed_in(package: str) -> dict[str, str]:
    """The names that a released package or module had, with today's names for them."""
    paths = ((f"torchseg.{old}".rpartition("."), new) for old, new in ALIASES.items())
    return {name: new.rpartition(".")[2] for (owner, _, name), new in paths if owner == package and name[0].isupper()}


class _Alias(ModuleType):
    """A released module. Its attributes are those of the modules that replaced it."""

    def __getattr__(self, name: str) -> Any:
        module = import_module(current_path(self.__name__))
        if name == "__all__":
            exported = getattr(module, name, [own for own in vars(module) if not own.startswith("_")])
            return [*exported, *renamed_in(self.__name__)]
        path = current_path(f"{self.__name__}.{name}")
        if path == f"{module.__name__}.{name}" and (hasattr(module, name) or not _is_module(path)):
            return getattr(module, name)
        return import_module(f"{self.__name__}.{name}") if _is_module(path) else pkgutil.resolve_name(path)

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("__") or isinstance(value, _Alias):  # these are set by the import system
            super().__setattr__(name, value)
        else:
            setattr(import_module(current_path(self.__name__)), name, value)


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        new = current_path(name)
        return ModuleSpec(name, self, is_package=True) if new != name and _is_module(new) else None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _Alias(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        import_module(current_path(module.__name__))


def _is_module(path: str) -> bool:
    try:
        return find_spec(path) is not None
    except ModuleNotFoundError:  # its parent is no package
        return False


def install() -> None:
    """First among the finders, since an updated clone may keep a removed package's folder for its `__pycache__`."""
    sys.meta_path.insert(0, _Finder())

"""How far each cluster, and a whole run, can be trusted."""

from torchseg.results.confidence.estimator import Confidence

__all__ = ["Confidence"]

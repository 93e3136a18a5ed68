"""Word types as communities in a graph of similar tokens."""

from torchseg.stages.clustering.graph import GraphClustering

__all__ = ["GraphClustering"]

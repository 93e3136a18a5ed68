"""Word types as communities in a graph of similar tokens, and how far each can be trusted."""

from torchseg.graph.clustering import GraphClustering

__all__ = ["GraphClustering"]

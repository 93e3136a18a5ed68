"""Unsupervised term discovery: finding pairs of fragments that sound alike."""

from torchseg.sampler.discovery.terms import TermDiscovery

__all__ = ["TermDiscovery"]

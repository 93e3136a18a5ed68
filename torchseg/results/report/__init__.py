"""Pictures, and a report that opens offline."""

from torchseg.results.report.entries import listed_clusters
from torchseg.results.report.page import write_report

__all__ = ["listed_clusters", "write_report"]

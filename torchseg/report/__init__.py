"""Pictures, and a report that opens offline."""

from torchseg.report.entries import listed_clusters
from torchseg.report.page import write_report

__all__ = ["listed_clusters", "write_report"]

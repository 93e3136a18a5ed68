"""Pictures, and a report that opens offline."""

from torchseg.report.page import listed_clusters, write_report

__all__ = ["listed_clusters", "write_report"]

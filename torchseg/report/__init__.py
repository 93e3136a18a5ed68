"""Pictures, and a report that opens offline."""

from torchseg.report.page import write_report

__all__ = ["write_report"]

"""All that is made from a segmentation: metrics, confidence, exports, the report and search."""

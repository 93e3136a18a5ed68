"""Commands that are built from runs: sweeps, the paper's experiments, and judging embedders."""

"""The run folder, checkpoints and the cache. It knows no particular stage."""

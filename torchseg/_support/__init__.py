"""Helpers that know nothing of speech: files, text, tables, compiled kernels, neighbours and progress."""

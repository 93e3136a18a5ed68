"""Callbacks that score and log a run without affecting it."""

"""The recipe, which builds the list of stages, and how it is read from presets, files and flags."""

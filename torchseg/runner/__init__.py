"""The loops over the stages, for training and for new speech."""

"""Running the stages: settings, storage, observers, processes, and the loops for training and for new speech."""

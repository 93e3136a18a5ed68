"""The steps of the method. They know nothing of folders, cache keys, processes or callbacks."""

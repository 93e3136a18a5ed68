"""Rounds, chains, devices, TensorBoard, checkpoints and callbacks."""

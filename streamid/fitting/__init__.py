"""From samples to a model with its bound: one path, for `identify` and for the engine."""

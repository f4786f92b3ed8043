"""Whether a model is right, frequency by frequency: one gate, for `identify` and for the engine."""

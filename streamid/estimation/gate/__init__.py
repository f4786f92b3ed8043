"""The tests that a model must pass to be valid."""

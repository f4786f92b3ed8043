"""From samples to a judged model, for `identify` and the live engine alike."""

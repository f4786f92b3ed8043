"""A store's records as files that other programs read."""

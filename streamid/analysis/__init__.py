"""Pure functions of a model or a record."""

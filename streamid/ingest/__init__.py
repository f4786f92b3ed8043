"""From checked messages to rows in their places: sequence, separate devices and the clock."""

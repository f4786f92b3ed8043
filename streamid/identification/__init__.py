"""The choices that a user would otherwise tune: horizon, order and delay."""

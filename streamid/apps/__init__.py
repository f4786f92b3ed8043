"""Programs that wire the parts together, behind the commands."""

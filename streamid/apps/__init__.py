"""Programs that wire the parts together: the demo and the terminal view."""

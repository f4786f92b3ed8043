"""Error bars, and the bound on the response."""

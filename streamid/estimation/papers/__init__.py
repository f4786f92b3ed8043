"""The methods of the five papers, as they were printed."""

"""Stored records: their checks, their scores and their warnings."""

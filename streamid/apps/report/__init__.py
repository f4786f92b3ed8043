"""A model from stored records, shown to a person: in the terminal, and as one offline page."""

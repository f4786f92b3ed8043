"""Tables of text, as loggers and spreadsheets save them."""

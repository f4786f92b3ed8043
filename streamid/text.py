"""Text for people: sizes, and what comes from users and from the wire, made safe to show."""


def printable(value: object) -> str:
    """`value` on one line, with control characters spelled out so that they cannot steer a terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(value))


def inert(text: str) -> str:
    """`text` as a cell that no spreadsheet takes for a formula, even one that splits cells at semicolons."""
    text = printable(text).replace(";", ";'") if any(sign in text for sign in "=+-@") else printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def size_text(size: float) -> str:
    """Bytes, for people."""
    for unit, name in ((1e12, "TB"), (1e9, "GB"), (1e6, "MB")):
        if size >= unit:
            return f"{size / unit:.4g} {name}"
    return f"{size / 1e3:.4g} kB"

"""Text from users and from the wire, made safe to show."""


def printable(value: object) -> str:
    """`value` on one line, with control characters spelled out so that they cannot steer a terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(value))

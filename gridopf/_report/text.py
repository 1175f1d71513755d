"""Users' text on its way to a terminal."""


def printable(text: str) -> str:
    """The text without anything but line ends that a terminal would act on."""
    return "".join(sign if sign.isprintable() or sign == "\n" else "?" for sign in text)

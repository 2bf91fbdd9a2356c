"""Short texts for labels."""

from collections.abc import Iterable

# The length to which the names of cells are shortened. They are often long, and differ only at the end.
CELL_NAME_LENGTH = 44


def shorten(text: object, length: int = 28) -> str:
    """Return `text` as a string, with an ellipsis in place of its middle if it has more than `length` characters."""
    whole = str(text)
    if len(whole) <= length:
        return whole
    n_before = length // 2
    n_after = n_before - 1
    return f"{whole[:n_before]}…{whole[-n_after:]}"


def counted(count: float, noun: str) -> str:
    """Return a whole number with its noun, as in "1 cell" and "1,200 cells"."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,.0f} {noun}s"


def listed(items: Iterable[object], conjunction: str = "and") -> str:
    """Return the items as in a sentence: "A", "A and B", or "A, B and C"."""
    words = list(map(str, items))
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}"

"""Writes a count with its noun, in the singular or the plural."""


def counted(number: int, noun: str) -> str:
    """`1 record`, `1,000 records`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"

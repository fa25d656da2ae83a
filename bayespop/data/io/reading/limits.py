"""The most that is read. docs/reference/data.md states these limits."""

from bayespop.errors import InputError

MOST_BYTES = 1_000_000_000
"""Of a file, and of all that an archive unpacks to."""
MOST_DOCUMENT_BYTES = 200_000_000
"""Of what is parsed whole: JSON-stat, PC-Axis, and a spreadsheet once unpacked."""
MOST_ROWS = 5_000_000
MOST_CELLS = 100_000_000
MOST_VALUES = 20_000_000


def require_at_most(amount: float, limit: int, what: str, source: str) -> None:
    if amount > limit:
        raise InputError(
            f"{source} has more than {limit:,} {what}, which is the most that is read. Save a "
            "smaller extract, such as one country."
        )

"""Users' text stays text when a spreadsheet opens it."""

from typing import Any


def inert(text: Any) -> Any:
    """A pandas object, with an apostrophe before whatever would be taken for a formula."""
    return text.replace(r"^([=+\-@\t\r])", r"'\1", regex=True)


def inert_csv(table: Any) -> bytes:
    return inert(table).to_csv(index=False, lineterminator="\n").encode(errors="replace")

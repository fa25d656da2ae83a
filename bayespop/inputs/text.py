"""The one place where the bytes of a user's file become text."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from bayespop.errors import InputError


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, in UTF-16 with a byte-order mark, or in a Windows code page.

    Everything that is interpreted is ASCII, so the wrong code page can spoil a comment but never
    a number.
    """
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    marked = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if marked else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None

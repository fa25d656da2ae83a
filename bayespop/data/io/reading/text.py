"""The one place where the bytes of a user's file become text."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from bayespop.data.io.reading.archives import read_bytes
from bayespop.errors import InputError

_WEB_PAGE = re.compile(r"\s*(<\?xml[^>]*>\s*|<!--.*?-->\s*)?<(!doctype html|html|head|body)", re.I)


def read_text(path: Path) -> str:
    return decode(read_bytes(path), str(path))


def decode(raw: bytes, source: str) -> str:
    """UTF-8, UTF-16 or UTF-32, or else a Western code page.

    Labels are matched by their ASCII letters alone, so the wrong code page can spoil a name but
    never a number.
    """
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
        # The no-break space between thousands, as Mac and DOS code pages write it.
        text = re.sub("(?<=[0-9])[\xca\xff](?=[0-9]{3})", " ", text)
    if "\0" in text:
        raise InputError(f"{source} is not a text file. Save it as UTF-8 text.")
    if _WEB_PAGE.match(text[:2000]):
        if len(re.findall(r"(?i)<td[^<>]*>\s*\d", text[:1_000_000])) > 20:
            raise InputError(
                f"{source} is a table in a web page. Open it in a spreadsheet program, and save "
                "it as xlsx or CSV."
            )
        raise InputError(
            f"{source} is a web page, such as a login page, and not data. Log in, and download "
            "the file again."
        )
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows in every second byte of Latin text being zero.
    for encoding, high in (("utf-16-le", raw[1:200:2]), ("utf-16-be", raw[:200:2])):
        if high.count(0) > 0.8 * len(high):
            return encoding
    return "utf-8"


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1 if number else -1].partition("#")[0]
        hints = {
            r"\d[, ]\d": " Write numbers with a point for decimals and nothing between thousands.",
            "[\u2018-\u201e]": ' Use straight quotes: ".',
            "\u00a0": " The line has a no-break space: type it again.",
            "True|False|TRUE|FALSE": " Write true and false in lower case.",
        }
        hint = "".join(words for pattern, words in hints.items() if re.search(pattern, line))
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None

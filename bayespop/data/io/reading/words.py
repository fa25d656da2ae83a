"""Text reduced to what every code page keeps, so that it can be matched."""
# ruff: noqa: RUF001

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import takewhile

_SIGNS = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212~", "-")
    | {"\u2265": ">=", "\u2264": "<=", "\u2030": " per 1000", "\u00d7": "x"}
)
_IN_OTHER_SCRIPTS = {
    "total": r"男女計|総数|合計|总计|合计|總計|합계|^[計계]$|оба пола|всего|всього|общо|σύνολο",
    "sex": r"男女別?|性[別别]|성별|\bпол\b|\bстать\b|φύλο",
    "female": r"\b女[性子]?\b|여[자성]|женщины|жінки|\bжени\b|γυναίκες|θήλεις",
    "male": r"\b男[性子]?\b|남[자성]|мужчины|чоловіки|\bмъже\b|άνδρες|άρρενες",
    "age": r"年[齢龄齡]|연령|\b(в[оъ]зраст|вік|ηλικία)\b",
    "year": r"\b(年[次份]?|연도|год|рік|година|έτος)\b(?<!\d.)",
    "over": r"以上|이상|старше|и более|і старші|και άνω",
    "under": r"未満|미만|моложе|^до(?= \d)",
    "unknown": r"不[詳详]|미상",
}
TRANSLATED = re.compile("|".join(f"(?P<{a}>{b})" for a, b in _IN_OTHER_SCRIPTS.items()), re.I)


def plain(label: object) -> str:
    """Lower case and ASCII alone, so that "kjønn" is matched in any code page."""
    text = str(label)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
        text = TRANSLATED.sub(lambda word: f" {word.lastgroup} ", text)
        # Whatever parts two numbers, as in 0 to 4 in Chinese, must not leave them as one.
        text = re.sub(r"(?<=\d)[^\x00-\x7f]+(?=\d)", "-", text).encode("ascii", "ignore").decode()
    return " ".join(text.lower().split()).strip("'\"")


def words(text: str) -> frozenset[str]:
    """A vocabulary, from phrases with commas between them. Each also stands without its accents."""
    bare = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return frozenset(plain(phrase) for phrase in f"{text},{bare}".split(","))


def spaced(label: str) -> str:
    """`plain`, with "PopMale" as two words."""
    return plain(re.sub("(?<=[a-z])(?=[A-Z])", " ", label))


def says(pattern: str, text: Callable[[str], str] = plain) -> Callable[[str], bool]:
    """A test of whether a label's `text` holds the pattern."""
    return lambda label: bool(re.search(pattern, text(label)))


@lru_cache(maxsize=4096)
def tokens(label: str) -> tuple[str, ...]:
    """The words of "PopMale" or "men_2019"."""
    return tuple(re.findall("[a-z]+", spaced(label)))


def shared_words(labels: Sequence[str]) -> tuple[str, list[str]]:
    """The words that start and end all labels, short of any number, and what each has left."""
    split = [label.split() for label in labels]

    def shared(rows: list[list[str]]) -> list[str]:
        columns = map(set, zip(*rows, strict=False))
        same = takewhile(lambda x: len(x) == 1 and not re.search(r"\d", min(x)), columns)
        return [min(column) for column in same]

    lead = shared(split)
    tail = shared([row[len(lead) :][::-1] for row in split])[::-1]
    own = [" ".join(row[len(lead) : len(row) - len(tail)]) for row in split]
    return " ".join(lead + tail), own

"""Commands that are printed for the user to paste, quoted as the user's shell needs."""

import os
import re
import shlex
import sys
from collections.abc import Iterable


def command_line(words: Iterable[object]) -> str:
    """Each word is quoted only if the shell would otherwise split it or act on it."""
    bare = r"[\w./:=,+-]+" if _shell() == "posix" else r"[\w./:=+\\-]+"
    return " ".join(x if re.fullmatch(bare, x) else quoted(x) for x in map(str, words))


def quoted(word: str) -> str:
    """In double quotes, which every shell knows, unless this shell would act on what is inside."""
    shell = _shell()
    if shell == "posix":
        return shlex.quote(word) if re.search(r'["$`!]|\\\\|\\$', word) else f'"{word}"'
    if shell == "powershell" and re.search('["$`\u201c-\u201e]', word):
        return "'" + re.sub("(['\u2018-\u201b])", r"\1\1", word) + "'"
    # A Windows program takes backslashes before a quotation mark for escapes.
    inner = re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '""')
    # cmd.exe expands %NAME% within quotes too, but a caret outside them stops it.
    expands = shell == "cmd" and word.count("%") > 1
    return '"' + (inner.replace("%", '"^%"') if expands else inner) + '"'


def _shell() -> str:
    """On Windows, Git Bash and its like set MSYSTEM or SHELL, and cmd.exe sets PROMPT."""
    if sys.platform != "win32" or {"MSYSTEM", "SHELL"} & set(os.environ):
        return "posix"
    return "cmd" if "PROMPT" in os.environ else "powershell"

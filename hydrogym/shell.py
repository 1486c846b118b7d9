"""Commands that are printed for a user to paste into a shell."""

import re
import shlex
import sys

_PLAIN_ON_WINDOWS = re.compile(r"[\w.:/\\-]+")
"""Words that neither cmd.exe nor PowerShell reads anything into."""


def command_line(*words: object) -> str:
    """The words, quoted for this system's shell: cmd.exe on Windows, and a POSIX shell elsewhere."""
    quote = _quote_for_cmd if sys.platform == "win32" else shlex.quote
    return " ".join(quote(str(word)) for word in words)


def _quote_for_cmd(word: str) -> str:
    if _PLAIN_ON_WINDOWS.fullmatch(word):
        return word
    # Even in quotes, cmd.exe expands %NAME%. Only a caret outside them stops that.
    return "^%".join(_in_double_quotes(part) for part in word.split("%")) or '""'


def _in_double_quotes(text: str) -> str:
    # The program halves the backslashes before a quote.
    text = re.sub(r'(\\+)(?="|\Z)', r"\1\1", text)
    # Unlike \", a doubled quote leaves cmd.exe inside the quotes, where & and | mean nothing.
    text = text.replace('"', '""')
    return f'"{text}"' if text else ""

"""Text for a console or a pipe whose encoding lacks some characters."""

import codecs
import io
import sys
import unicodedata

_HANDLER = "qmri.readable"
_SPELLINGS = {
    **{"±": "+/-", "°": " deg", "×": "x", "·": "*", "≤": "<=", "≥": ">=", "≈": "~", "→": "->"},
    **{"²": "^2", "³": "^3", "µ": "u", "μ": "u", "ß": "ss", "‖": "||", "√": "sqrt", "⁄": "/"},
    **dict.fromkeys("−–—", "-"),
    **dict.fromkeys("‘’", "'"),
    **dict.fromkeys("“”", '"'),
}


def survive_any_encoding() -> None:
    """Make standard output and standard error spell out what they cannot encode."""
    codecs.register_error(_HANDLER, _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    if character.isascii() or character in _SPELLINGS:
        return _SPELLINGS.get(character, character)
    if unicodedata.combining(character):
        return ""
    if (parts := unicodedata.normalize("NFKD", character)) != character:
        return "".join(map(_in_ascii, parts))
    if (name := unicodedata.name(character, "")).startswith("GREEK"):
        return name.split()[-1].lower().replace("lamda", "lambda")
    return character.encode("ascii", "backslashreplace").decode()

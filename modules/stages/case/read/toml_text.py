"""TOML as people type it: what has one meaning is taken, and what has not is explained."""

import datetime
import re
import tomllib
from typing import Any

from mefisto.interfaces.errors import BadInput, excerpt

MAX_NESTING = 30

_QUOTED = r"""\"\"\"(?s:\\.|[^\\])*?\"\"\"|'''(?s:.)*?'''|"(?:\\.|[^"\\\n])*+"?|'[^'\n]*+'?|#.*"""
_VALUE_ENDS = r"(?=[ \t]*(?:[,\]}#]|$))"
_SLIPS = re.compile(
    rf"{_QUOTED}|(?<![\w.])(?:(?P<truth>True|TRUE|False|FALSE)|(?=\.?[0-9])(?P<whole>[0-9]*+)"
    rf"(?P<part>\.[0-9]*+)?(?P<power>[eEdD][-+]?[0-9]++)?){_VALUE_ENDS}",
    re.M,
)
_LOOKALIKES = {
    **dict.fromkeys("\xa0\u2007\u2009\u202f\u3000\f", " "),
    **dict.fromkeys("\ufeff\u200b\x1a", ""),
    **dict.fromkeys("−–", "-"),
}
_STRAY = re.compile(f"{_QUOTED}|[{''.join(_LOOKALIKES)}]")
_TOO_DEEP = f"its lists or tables are nested too deeply: the limit is {MAX_NESTING}."
# By a pattern of the parser's complaint, a line end, and the line at fault. The first that fits.
_HINTS = {
    r"\n.*[“”‘’„«»]": 'Use straight quotes ("), not typographic ones.',
    r"\n```": "Remove the lines of backquotes that were copied with the text.",
    r"\0": "Save the file as plain text, in UTF-8.",
    r"(?:Unescaped|hex value|Unicode scalar).*\n.*\\": "Write a path with /, not with \\.",
    r"Cannot (?:declare|overwrite).*\n\[": "A table that may be repeated has double brackets each "
    "time, as [[material]]; any other stands once.",
    r"Cannot overwrite|Duplicate": "This key is given twice in its table.",
    r"\n.*=\s*[-+]?\d+,\d": "Write decimals with a point, not a comma.",
    r"\n[^\"'#]*;": "Part values with commas, write decimals with a point, begin remarks with #.",
    r"\n(?:[^\"'#]*\s)?(?://|[%!])": "Begin a remark with #.",
    r"\n.*=\s*[-+]?\d+[\s'’]\d{3}\b": "Write a number with no separator of thousands.",
    r"\n.*=\s*[-+]?[\d.]+(?:[eE][-+]?\d+)?\s+[^\W\d]": "Write a number without its unit.",
    r"\n[^=]*:": "Write key = value.",
    r"\n[^=]*=\s*[^\s\"'\[{][^\"']*$": "Text and expressions go in quotes.",
}


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML, forgiving unambiguous slips. Raise BadInput, with a hint, for any other."""
    # The parser's time and memory grow as the square of a dotted key's length.
    if re.search(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_NESTING}}}", re.sub(_QUOTED, "q", text)):
        raise BadInput(_TOO_DEEP)
    try:
        try:
            document = tomllib.loads(text)
        except ValueError:
            document = tomllib.loads(_mended(text))
    except RecursionError:
        raise BadInput(_TOO_DEEP) from None
    except ValueError as error:
        raise _explain_syntax_error(str(error), text) from None
    require_plain(document)
    return document


def require_plain(value: Any, path: tuple[str, ...] = (), depth: int = 0) -> None:
    """Refuse what could not be stored with the case: dates, times and deep nesting."""
    if depth > MAX_NESTING:
        raise BadInput(_TOO_DEEP)
    if isinstance(value, dict):
        for key, item in value.items():
            require_plain(item, (*path, key), depth + 1)
    elif isinstance(value, list):
        for item in value:
            require_plain(item, path, depth + 1)
    elif isinstance(value, datetime.date | datetime.time):
        raise BadInput(f"{'.'.join(path)} is read as a date or a time. Put it in quotes.")


def _mended(text: str) -> str:
    """Repair, outside quotes: 1.5D3, .5, 2., True, and a word processor's spaces and dashes."""

    def value(match: re.Match[str]) -> str:
        if match["truth"]:
            return match["truth"].lower()
        if not (match["part"] or match["power"]):
            return match[0]
        part, power = (match["part"] or "").ljust(2 * bool(match["part"]), "0"), match["power"]
        return f"{match['whole'] or 0}{part}{'e' + power[1:] if power else ''}"

    return _SLIPS.sub(value, _STRAY.sub(lambda match: _LOOKALIKES.get(match[0], match[0]), text))


def _explain_syntax_error(complaint: str, text: str) -> BadInput:
    """Build the error for invalid TOML, with the line at fault and a hint if one fits."""
    match, lines = re.search(r"at line (\d+)", complaint), text.rstrip().split("\n")
    line = lines[min(int(match[1]), len(lines)) - 1 if match else -1].strip()
    both = f"{complaint[:200]}\n{line[:500]}"
    hint = next((f" {hint}" for slip, hint in _HINTS.items() if re.search(slip, both)), "")
    return BadInput(f"this is not valid TOML. {complaint[:200]}: {excerpt(line)}.{hint}")

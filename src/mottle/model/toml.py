"""TOML as people type and paste it, and where each of its keys stands."""

import re
import tomllib
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from mottle.errors import ModelError, Place
from mottle.language.syntax import DEEPEST
from mottle.language.typography import INVISIBLE, plain
from mottle.tables.files import LARGEST_MODEL, require_size

Key = tuple[str | int, ...]  # the path to a setting, such as ("events", 0, "when")
Setting = Any  # what a user gave for a key, in a file or from Python, before it is checked
MOST_LINES = 100_000
_DOUBLE = "“”„«»"
_SINGLE = "‘’‚"
# Text in straight quotes, or a comment: nothing in these is repaired. An unclosed """ takes the rest of the file.
_QUOTED = (
    r'''"""(?:\\.|[^\\"]++|"(?!""))*+(?:"{3,5}|\\?\Z)|\'\'\'.*?(?:'{3,5}|\Z)|(?<!\\)"(?:\\.|[^"\\\n])*+"|'[^'\n]*+\''''
)
_COMMENT = r"#[^\n]*"
_ANY = f'["{_DOUBLE}]'
_CURLY = (
    rf"(?P<long>{_ANY}{{3}}.*?(?:{_ANY}{{3}}|\Z))|(?P<double>{_ANY}[^\"{_DOUBLE}\n]*+{_ANY})"
    rf"|(?P<single>['{_SINGLE}][^'{_SINGLE}\n]*+['{_SINGLE}])"
)
_TOKEN = re.compile(rf"{_QUOTED}|{_COMMENT}|[\w-]+|\S|\n", re.DOTALL)
_PASTED = re.compile(rf"(?P<kept>{_QUOTED}|{_COMMENT})|{_CURLY}|(?P<bare>[^\x00-\x7f]+)", re.DOTALL)


def standard(text: str) -> str:
    """The same lines in standard TOML: with straight quotes, plain signs and spaces, and quotes round a Greek key."""

    def quoted(token: re.Match[str]) -> str:
        bare_key = token[0].isidentifier() and re.match(r"[ \t]*[=.\]]", text[token.end() : token.end() + 40])
        return f'"{token[0]}"' if bare_key and not token[0].isascii() else token[0]

    text = _straightened(text)
    return text if text.isascii() else _TOKEN.sub(quoted, text)


def read_toml(text: str) -> dict[str, Setting]:
    """The tables of a text. A key is spelt as it would be in an equation, so that a₁ is a1."""
    tables: dict[str, Setting] = _with_plain_keys(tomllib.loads(standard(text)))
    return tables


@lru_cache(maxsize=16)
def read_document(text: str, name: str) -> dict[str, Setting]:
    """The tables of a model file, or an error that says where it is not valid TOML."""
    require_size(len(text), LARGEST_MODEL, "this model file", Place(name))
    if text.count("\n") > MOST_LINES:
        raise ModelError(f"this model file has over {MOST_LINES:,} lines. Put long lists in data files.", Place(name))
    try:
        # tomllib takes time as the square of a key's parts.
        if re.search(rf"(?:\.[^.\n=,]{{1,200}}+){{{DEEPEST}}}", re.sub(rf"(?s){_QUOTED}|{_COMMENT}", "x", text)):
            raise RecursionError
        return read_toml(text)
    except RecursionError:
        raise ModelError("the brackets or keys are nested too deeply.", Place(name)) from None
    except ValueError as error:
        raise _explain(str(error), text.rstrip("\n").split("\n"), name) from None


def _explain(error: str, lines: list[str], name: str) -> ModelError:
    """A message of `tomllib` as an error with a place and a hint."""
    found = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", error)
    row = min(int(found[1]), len(lines)) if found and found[1] else len(lines)
    reason = error[: min(found.start(), 200) if found else 80]
    if "overwrite" in reason or "twice" in reason:
        hint = "This is given twice; remove one."
    elif "nterminated" in reason or "Illegal character" in reason:
        hint = 'Close the quotes; text over several lines goes between """ and """.'
    elif "\\" in lines[row - 1] and ("escape" in reason.lower() or "hex" in reason):
        hint = "In a path, write / for \\."
    elif re.search(r"=\s*(\.\d|\d+\.(?!\d)|\d+,\d)", lines[row - 1][:1000]):
        hint = "A number needs a point with a digit on each side, as in 0.5."
    else:
        hint = 'Write key = value, with text and expressions in straight quotes: u = "2*x".'
    return ModelError(f"this is not valid TOML ({reason}). {hint}", Place(name, row, lines[row - 1]))


def _straightened(text: str) -> str:
    def repaired(token: re.Match[str]) -> str:
        if token.lastgroup in ("kept", "bare"):
            return token[0] if token["kept"] else plain(token[0])
        quote = {"long": '"""', "double": '"', "single": "'"}[str(token.lastgroup)]
        closed = token[0][-1] in f"\"'{_DOUBLE}{_SINGLE}" and len(token[0]) >= 2 * len(quote)
        return quote + token[0][len(quote) : -len(quote)] + quote if closed else token[0]

    return text if text.isascii() else _PASTED.sub(repaired, text)


def _with_plain_keys(value: Setting) -> Setting:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [_with_plain_keys(entry) for entry in value]
    if not isinstance(value, dict):
        return value
    table = {plain_key(key): _with_plain_keys(entry) for key, entry in value.items()}
    if len(table) < len(value):
        raise ValueError(f"'{next(key for key in value if key not in table)}' is spelt twice")
    return table


def plain_key(key: str) -> str:
    return key if key.isascii() else plain(key.strip(INVISIBLE))


@lru_cache(maxsize=16)
def key_places(text: str, name: str) -> dict[Key, Place]:
    lines = text.split("\n")
    places: dict[Key, Place] = {}
    row, seen = 0, 0
    for key, token in _keys(_straightened(text)):
        row, seen = row + text.count("\n", seen, token.start()), token.start()
        column = seen - text.rfind("\n", 0, seen) - 1
        places.setdefault(key, Place(name, row + 1, lines[row], column, column + len(token[0])))
    return places


def _keys(text: str) -> Iterator[tuple[Key, re.Match[str]]]:
    """Each key of valid TOML with its token. `tomllib` keeps no positions."""
    table: Key = ()
    key: Key = ()
    opened: list[tuple[str, Key]] = []
    repeats: dict[Key, int] = {}
    reading, brackets = "key", 0
    for token in _TOKEN.finditer(text):
        word = token[0]
        if word == "\n" and not opened:
            key, reading, brackets = table, "key", 0
        elif reading == "key" and word == "[":
            key, brackets = (), brackets + 1
        elif reading == "key" and word == "]":
            if brackets == 2:
                repeats[key] = repeats.get(key, -1) + 1
                key = (*key, repeats[key])
                yield key, token
            table, reading = key, "header"
        elif word in ("{", "["):
            opened.append((word, key))
            reading = "key" if word == "{" else "value"
        elif word in ("}", "]") and opened:
            key, reading = opened.pop()[1], "value"
        elif word == "," and opened and opened[-1][0] == "{":
            key, reading = opened[-1][1], "key"
        elif word == "=":
            reading = "value"
        elif reading == "key" and word != "." and not word.startswith("#"):
            key = (*key, plain_key(word.strip("\"'")))
            yield key, token
            if key in repeats:
                key = (*key, repeats[key]) if brackets == 1 else key

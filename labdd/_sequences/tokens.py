"""Cutting a written sequence into its pulses, delays, brackets and marks."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

from labdd._sequences.angles import ANGLE, degrees
from labdd._sequences.gates import named_gate, phase_gate

BAR = "\N{COMBINING MACRON}"
_MARKS = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2212\ufe63\uff0d\u02d7", "-")
    | dict.fromkeys("\u2012\u2014\u2015", "–")
    | dict.fromkeys("\u00af\u203e\u0305\u02c9", BAR)
    | {"\u1d67": "_y", "\u00ba": "°", "\U0001d7d9": "I", "$": "", "`": "", "\u00ad": ""}
)
_REWRITES = [
    (re.compile(pattern, re.IGNORECASE), replacement)
    for pattern, replacement in (
        (r"\\(?:left|right)(?![a-z])|\\[,;! ]|\\(?:quad|cdot|to|rightarrow)\b|-+>", " "),
        (r"\\(?:mathrm|mathbf|text|hat)\{([^{}]*)\}", r"\1"),
        (r"\\(?:bar|overline) ?(?:\{([^{}]*)\}|([a-z]))", rf"(\1\2){BAR}"),
        (r"(?<=[xyz])[_-]?bar", BAR),
        (r"\\?(?:(?:np|math)\.)?pi", "π"),
        (r"\\?tau", "τ"),
        (r"\\sigma", "σ"),
        (r"\^\{?\\circ\}?", "°"),
        (r"\\dag(?:ger)?", "†"),
        (r"\\times", "×"),
        (r"\b(?:np\.)?array(?=\()|(?<=[ixyz)\]])\.\s*$", ""),
        (r"(?<![^\s,;(])((?-i:[IXYZ]{2,})) ?(?:[*×]|(?-i:x)(?!180|90)) ?(\d+)\b", r"(\1)^\2"),
        (r"(?<=[ixyz])[*_/>:.](?=[+-]?[ixyz])", " "),
        (r"(?<![\w)])['\u2018]([^'\u2019]*)['\u2019]?", r" \1 "),  # Quotes, but not a prime.
    )
]
_HALF = r"(?:π|180°?)"
_TOKEN = re.compile(
    rf"""
      (?P<space>[\s,;|·⋅•→⇒"“”]+)
    | (?P<dash>[-–]) | (?P<plus>\+)
    | (?P<delay>(?P<times>\d{{1,4}}(?:\.\d+)?)?\*?τ(?:/(?P<over>[1-9]))?|f)
    | r_?\{{?(?P<axis>[xyz])\}}?\((?P<sense>[+-]?){_HALF}\)
    | (?:{_HALF}|\({_HALF}\)|σ)
      (?:_\{{(?P<braced>[^{{}}]+)\}}|_(?P<under>[+-]?(?:[xyz]|{ANGLE.replace(" ", "[ ]")}))
        |\((?P<inside>[+-]?(?:[xyz]|{ANGLE.replace(" ", "[ ]")}))\)|(?P<after>[xyz]))
    | (?P<idle>idle|id|none|null)
    | (?<=[)\]}}])(?:[ ]?x(?!180))?(?P<by>\d+)
    | (?P<letter>[ixyz])
      (?:_?{_HALF}(?![/\d])|_?[({{](?P<turn>[+-]?){_HALF}[)}}]|_\{{?(?P<place>\d+)\}}?)?
    | (?P<numbered>[pg])
      (?:_?(?P<number>\d+(?:\.\d+)?)°?|_?[({{](?P<angle>[^(){{}}]+)[)}}])
    | (?P<count>\d+)(?:[ ]?[×*][ ]?(?=[(\[ixyz])|x?(?=[(\[]))
    | (?P<phase>{ANGLE.replace(" ", "[ ]")})(?![a-zπ_\d])
    | (?P<inverse>\^?†|\^\{{†\}}|\^-1(?!\d)|\^[({{]-1[)}}])
    | [ ]?(?:\^|\*\*?|×|_)[ ]?
      (?:(?P<power>\d+)(?:\.0+)?(?!\.?\d)|[({{]×?(?P<powered>\d+)[)}}])
    | (?P<bar>{BAR}) | (?P<open>[(\[{{]) | (?P<close>[)\]}}])
    """,
    re.VERBOSE | re.IGNORECASE,
)
_WORD = re.compile(r"(?:[ixyz][\d/_(]|[\d.π])[^\s,;-]*|[a-hj-w]+|.", re.IGNORECASE | re.DOTALL)
# X90, X/2, X(90) or XY4.
_UNFINISHED = re.compile(r"/|_\D|(?<![)}])(?:\d|\(.?π|\([+-]?[\d.]+°?\))")
_SPACED_POWER = re.compile(r"\s+(?=\^|\*|×|(?<=[)\]] )x(?!180)\d)")


class Token(NamedTuple):
    """A `gate` holds its name, a `phase` its degrees, a `delay` its length, a `power` its count."""

    kind: str
    value: Any
    text: str


def tokens(text: str) -> Iterator[Token]:
    """The last one is `unknown` if the text cannot be read to its end."""
    text, position, places = _plain(text), 0, 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        kind, value = _meaning(match) if match else ("unknown", None)
        if match and match["place"]:  # X₁ Y₂ X₃ counts the slots.
            places += 1
            kind = kind if _count(match["place"]) == places else "unknown"
        if match and kind == "gate" and _UNFINISHED.match(text, match.end()):
            kind = "unknown"
        if not match or kind == "unknown":
            word = _WORD.match(text, position)
            yield Token("unknown", None, word[0][:20] if word else "")
            return
        yield Token(kind, value, match[0])
        position = match.end()


def _plain(text: str) -> str:
    """Typography and LaTeX, in one spelling."""
    text = re.sub("[⁰¹²³⁴-⁹⁻]+", r"^{\g<0>}", text)
    text = re.sub("[₊₋]?[ₓᵧ]|[₀-₉]+", lambda m: f"_{{{m[0].replace('ᵧ', 'y')}}}", text)
    text = unicodedata.normalize("NFKD", text.translate(_MARKS)).translate(_MARKS)
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)
    return _SPACED_POWER.sub("", re.sub(r"\s+", " ", text))


def _meaning(match: re.Match[str]) -> tuple[str, Any]:
    name: str | None
    if match["delay"]:
        return "delay", Fraction(match["times"] or 1) / int(match["over"] or 1)
    if match["phase"]:
        angle = degrees(match["phase"])
        return "unknown" if angle is None else "phase", angle
    if count := match["power"] or match["powered"] or match["by"] or match["count"]:
        return "count" if match["count"] else "power", _count(count)
    if match["idle"]:
        name = "I"
    elif letter := match["axis"] or match["letter"]:
        name = _about((match["sense"] or match["turn"] or "") + letter)
    elif axis := match["braced"] or match["under"] or match["inside"] or match["after"]:
        name = _about(axis)
    elif match["numbered"]:
        number = match["number"] or match["angle"]
        name = f"G{number}" if match["numbered"] in "Gg" else _about(number)
    else:
        return match.lastgroup or "unknown", None
    return "gate" if name else "unknown", name


def _count(digits: str) -> int:
    return int(digits.lstrip("0")[:9] or 0)


def _about(axis: str) -> str | None:
    if re.fullmatch(r"[+-]?[ixyzIXYZ]", axis):
        return named_gate(axis).name
    angle = degrees(axis)
    return None if angle is None else phase_gate(angle).name

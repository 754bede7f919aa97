"""Families' names in a written sequence, with their counts read as the field reads them.

The number of CPMG-N, UDD-N and UR-N counts pulses. A further one, as in XY8-N, counts repeats.
"""

from __future__ import annotations

import re
import unicodedata
import warnings
from contextlib import suppress

from labdd._base.errors import InputError
from labdd._sequences.families import family_name, pauli_members, period
from labdd._sequences.space import MAX_LENGTH

FREE, HAHN = "free", "Hahn"
_COUNT = r"(?:[-_]?\d+|[-_ ]?[({\[] ?(?:n ?= ?)?\d+ ?[)}\]]|[-_ ]n ?= ?\d+)(?![\d.°])"
_NAMED = re.compile(
    rf"(?<![A-Z])(?:(?P<word>CPMG|KDD)|(?P<stem>XY(?=[-_]?[1-9])|UR|[UQEC]?DD)(?P<order>{_COUNT}))"
    rf"(?P<count>{_COUNT})?(?![A-Z\d])",
    re.I,
)
_POWER = re.compile(r"[)\]} ]*(?:[\^*×]|x ?\d)|[)\]}]+_?\{?\d")
_LOOSE_NUMBER = re.compile(r"(?<![\w^*×.{)\]])(?<![*×x^] )\d[\d.]*(?![\w.°(\[]| ?(?:[×*]|deg|rad))")
_IBM = re.compile(r"\b(?:[XY][pm])+\b")


def lone_family(text: str) -> str | None:
    """The family that the text names, if it holds nothing else and no count."""
    word = _plain(text).strip(' ,;"')
    if re.fullmatch(r"(?i)(hahn|spin)([-_ ]?echo)?|echo", word):
        return HAHN
    if word.lower() == FREE:
        return FREE
    if not _NAMED.search(_joined(word)):  # A Pauli string is a family only to `baselines`.
        return None
    with suppress(InputError):
        return family_name(word)
    return None


def is_name(text: str) -> bool:
    return bool(lone_family(text) or _NAMED.fullmatch(_joined(_plain(text))))


def spelt_out(text: str) -> str:
    """The text with gates in place of each name. It warns of how it has read a count."""
    plain = _joined(_plain(text))
    if _NAMED.search(plain) and (loose := _LOOSE_NUMBER.search(_NAMED.sub("name", plain))):
        raise InputError(
            f"In {text[:80]!r}, {loose[0]} could be a count or a phase. Write a count as in XY8-4, "
            "and a phase as in P30."
        )
    spelt = _IBM.sub(_signed, _NAMED.sub(_gates, plain))
    return text if spelt == plain else spelt


def _plain(text: str) -> str:
    text = re.sub("[⁰¹²³⁴-⁹]+", r"^\g<0>", text)
    return re.sub(r"[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", text))


def _joined(text: str) -> str:
    """CPMG 8 and XY8 4 are counted too, unless the number is a usual phase."""
    text = re.sub(r"(?i)\b(UR|[UQEC]?DD) +(?=\d)", r"\1", text)
    match = re.fullmatch(r"(?i)\s*([a-z]+[-_]?\d*) +(?:- +)?(\d{1,9})\s*", text)
    if match and _NAMED.fullmatch(match[1]) and int(match[2]) not in range(0, 361, 45):
        return f"{match[1]}-{match[2]}"
    return text


def _signed(match: re.Match[str]) -> str:
    """IBM writes XpXm for X, -X."""
    gates = " ".join("-" * (sign == "m") + axis for axis, sign in re.findall("(.)(.)", match[0]))
    warnings.warn(f"{match[0]} is read as {gates}.", stacklevel=1)
    return f"({gates})"


def _gates(match: re.Match[str]) -> str:
    typed, count = match[0], _number(match["count"])
    name = family_name(match["word"] or f"{match['stem']}{_number(match['order'])}")
    one = [gate.name for gate in period(name) or ()] or list(pauli_members(name)[0])
    if name == "CPMG" and count is not None:
        one = one[:1]
    elif name == "CPMG" and _is_repeated(match):
        raise InputError(
            "A power of CPMG could count pulses or pairs of them. Write CPMG-N for N pulses."
        )
    elif name == "KDD" and count and (count == 4 or count % 5 == 0):
        raise InputError(
            f"{typed} is ambiguous: labs count KDD's pulses, its blocks of five or its repeats. "
            f"Write KDD for its 20 pulses, or (KDD)^{count} for {count} repeats of them."
        )
    elif name.startswith("QDD") and count is not None:
        raise InputError(
            f"{typed} could give QDD's two orders, or repeats. Both orders of {name} are equal. "
            f"Write ({name})^{count} for repeats."
        )
    if count is not None and not 1 <= count * len(one) <= MAX_LENGTH:
        raise InputError(f"{typed} has a count of {count}. Use 1 to {MAX_LENGTH // len(one)}.")
    pulses = (count or 1) * sum(gate != "I" for gate in one)
    if count is not None:
        repeats = "" if name == "CPMG" else f"{name} played {count} times, which is "
        warnings.warn(f"{typed} is read as {repeats}{pulses} pulses in a cycle.", stacklevel=1)
    if period(name) is None:
        warnings.warn(which_member(name, "".join(one)), stacklevel=1)
    return f"(({' '.join(one)})^{count or 1})"


def which_member(name: str, gates: str) -> str:
    return (
        f"{name} has {len(pauli_members(name))} members, and this is {gates[:64]}. "
        f"`labdd baselines --family {name}` finds the best."
    )


def _is_repeated(match: re.Match[str]) -> bool:
    before = match.string[: match.start()]
    return bool(_POWER.match(match.string, match.end()) or re.search(r"\d[ x×*(\[]*$", before))


def _number(text: str | None) -> int | None:
    return None if text is None else int(re.sub(r"\D", "", text)[:9])

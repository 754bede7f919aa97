"""Reading a sequence as papers, programs and spreadsheets write it."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Collection, Sequence
from fractions import Fraction
from itertools import islice, pairwise
from typing import Any, NamedTuple

from labdd._base.errors import InputError
from labdd._sequences.angles import other_unit
from labdd._sequences.gates import negated, phase_gate
from labdd._sequences.tokens import Token, tokens

_STARTS = ("gate", "phase", "delay", "open", "count")
_ENDS = ("gate", "phase", "delay", "close", "power", "bar", "inverse")
_BOTH_WAYS = "Put spaces between the gates: X Y X Y has no signs, and X -Y -X -Y has."


class _Gap(NamedTuple):
    """What lies before the token `end`, in one character each: space, `-`, `–` or `+`."""

    marks: str
    end: int
    inner: bool  # It is between two items, and not before the first.

    @property
    def joins(self) -> bool:
        """Whether its first dash could be a separator."""
        return self.inner and re.fullmatch("[-–]{1,2}|[-–][+]| [-–] [-–+]?", self.marks) is not None


def gate_names(text: str, known: Collection[str] | None, limit: int) -> list[str]:
    """The name of each slot's gate, known or not. `known` settles whether a hyphen is a minus."""
    found = list(islice(tokens(text[: 40 * limit]), 8 * limit + 1))
    if len(found) > 8 * limit or len(text) > 40 * limit:
        raise InputError(f"{shown(text)} has over {limit} gates.")
    _check_words(found, text, known)
    gaps = _gaps(found, text)
    inner = [gap for gap in gaps if gap.inner]
    dashes = [gap for gap in inner if gap.joins]
    if dashes and all(gap.marks == "--" for gap in inner):  # LaTeX's dash, or signs again.
        return gate_names(text.replace("--", "-"), known, limit)

    def read(*, joined: bool) -> list[str]:
        minus = {
            gap.end
            for gap in gaps
            if (gap.marks.count("-") + gap.marks.count("–") - (joined and gap.joins)) % 2
        }
        return _without_delays(_expanded(found, minus, text, limit), text)

    if not dashes:
        return read(joined=False)
    chain = len(dashes) == len(inner)
    if any(_separates(gap, found, chain=chain) for gap in dashes):
        return read(joined=True)
    signed, joined = read(joined=False), read(joined=True)
    if signed == joined:
        return signed
    cuts = [0, *(k for k, gap in enumerate(inner, 1) if gap.joins), len(inner) + 1]
    regular = len({b - a for a, b in pairwise(cuts)}) == 1
    other_signs = any(gap.marks.strip() for gap in gaps if not gap.joins)
    could_sign, could_join = (known is None or set(n) <= set(known) for n in (signed, joined))
    if not could_sign and could_join and (regular or all(gap.marks for gap in inner)):
        if not chain:
            warnings.warn(
                "Hyphens are read as separators: the set has no such signs.", stacklevel=1
            )
        return joined
    if could_sign and could_join:
        spaced = any(" " in gap.marks for gap in dashes)
        apart = all(gap.marks for gap in inner) and 2 * len(dashes) > len(inner)
        if spaced or (apart and not other_signs and len(signed) > 2):
            raise InputError(
                f"{shown(text)} is ambiguous: its hyphens could be separators or minus signs. "
                + _BOTH_WAYS
            )
        if regular and (chain or not other_signs):
            warnings.warn(f"Hyphens are read as minus signs. {_BOTH_WAYS}", stacklevel=1)
    return signed


def _separates(gap: _Gap, found: Sequence[Token], *, chain: bool) -> bool:
    """Whether this dash can be no minus. In a `chain`, every gap has one."""
    after = found[gap.end]
    if after.kind == "delay" or len(gap.marks.replace(" ", "")) > 1:
        return True
    signed = [token.kind for token in found[gap.end : gap.end + 2]] == ["open", "dash"]
    return signed or (chain and (gap.marks != "-" or after.value == "I" or after.kind == "phase"))


def shown(text: str) -> str:
    return repr(text if len(text) <= 80 else f"{text[:77]}...")


def unknown_gate(number: int, name: str, text: str, known: Collection[str] | None) -> InputError:
    hints = []
    numbers = [float(n) for n in re.findall(r"(?<![\w.])\d{1,9}(?:\.\d+)?", text[:1000])]
    if re.search(r"(?i)p\d+,\d|;\d+,\d|\d,\d+;", text):
        hints.append("Write a decimal point, not a decimal comma.")
    elif re.search(r"(?i)[xyz][_({]*(?:90|(?:π|pi)?/2)|(?:(?:π|pi)/2\)?|90°?)_?[xyz]", text):
        hints.append("A gate is a π pulse: leave out the π/2 pulses, which labdd adds itself.")
    elif unit := other_unit(numbers):
        hints.append(f"A bare number is a phase in degrees, and these look like {unit}.")
    elif numbers and max(numbers) < 8 and not re.search("(?i)[a-z]", text):
        hints.append("A bare number is a phase in degrees, not a gate's index.")
    elif re.fullmatch(r"(?i)[ixyz][\d_].*", name):
        hints.append("Write repeats as a power, as in X^2 or (XY)^2.")
    elif len(name) == 1 and name.isalpha() and not name.isascii():
        hints.append(f"That is the {unicodedata.name(name, 'letter').lower()}.")
    elif known is None:
        hints.append("Write gates as X, -Y, P30 or I, or a family as XY8, CPMG-8, UR6 or EDD8.")
    if known is not None:
        hints.append(f"The gate set has {', '.join(known)}.")
    return InputError(" ".join([f"Gate {number} of {shown(text)} is {name!r}.", *hints]))


def _check_words(found: Sequence[Token], text: str, known: Collection[str] | None) -> None:
    gates = [token for token in found if token.kind in ("gate", "phase")]
    if found and found[-1].kind == "unknown":
        raise unknown_gate(len(gates) + 1, found[-1].text, text, known)
    if re.search(r"\d,\d+[ ;\t]+-?\d|\d[ ;\t]+-?\d+,\d", text) and not re.search(r",\d+,", text):
        raise InputError(f"{shown(text)} has a decimal comma. Write a decimal point.")
    if owed := re.search(r"(?:[\s,;]|^(?=.*[\s,;]))(\([\d.]*[1-9][\d.]*\))(?:[,;\s]|$)", text):
        raise InputError(
            f"In {shown(text)}, {owed[1]} may be a spreadsheet's negative number. "
            "Write it with a minus, or with no brackets."
        )
    pulses = any(t.kind == "delay" or (t.kind == "gate" and t.value != "I") for t in found)
    for token in gates:
        if pulses and token.kind == "phase" and "π" in token.text:
            raise InputError(
                f"In {shown(text)}, {token.text} could be a phase or a rotation. A gate is a π "
                "pulse, named by its axis as in X or P30. labdd adds the π/2 pulses itself."
            )
    bare = [t.value for t in gates if t.kind == "phase" and t.text[-1].isdigit()]
    if known is None and (unit := other_unit(bare)):
        raise InputError(f"The phases of {shown(text)} look like {unit}. Write them in degrees.")
    if any(a.kind == "gate" and b.text == "[" for a, b in pairwise(found)):
        raise InputError(
            f"{shown(text)} could be a concatenation, which `labdd baselines --family` scores. "
            "For a group, use round brackets."
        )


def _gaps(found: Sequence[Token], text: str) -> list[_Gap]:
    gaps, marks, inner = [], "", False
    for k, token in enumerate(found):
        if token.kind in ("space", "dash", "plus"):
            marks += " " if token.kind == "space" else token.text
            continue
        if token.kind in _STARTS:
            gaps.append(gap := _Gap(marks, k, inner))
            marks = "" if gap.joins else re.sub("^ ?[-–+]?$", "", marks)
        if marks.strip():
            break
        marks, inner = "", token.kind in _ENDS
    if marks.strip():
        raise InputError(
            f"{shown(text)} has a stray sign or dash. Put a sign right before its gate."
        )
    return gaps


def _expanded(found: Sequence[Token], minus: set[int], text: str, limit: int) -> list[Any]:
    """Gates' names and delays' lengths, with the brackets multiplied out."""
    slots: list[Any] = []
    groups: list[tuple[int, int]] = []  # Where each open group starts, and its count.
    start, count = None, 1  # Where the last item starts, and the count before the next.

    def repeat(times: int) -> None:
        if len(slots) + (times - 1) * len(slots[start:]) > 3 * limit:
            raise InputError(f"{shown(text)} has over {limit} gates.")
        slots[start:] *= times

    def negate(items: list[Any]) -> list[Any]:
        return [negated(item) if isinstance(item, str) else item for item in items]

    flips, flipped = [False], False
    for k, (kind, value, word) in enumerate(found):
        flipped ^= k in minus
        if kind == "count":
            count = value
        elif kind == "open":
            groups.append((len(slots), count))
            flips.append(flips[-1] ^ flipped)
            start, count, flipped = None, 1, False
        elif kind in ("gate", "phase", "delay"):
            if kind == "phase":  # -30 is 330°, where -P30 is the inverse of P30.
                value, flipped = phase_gate(-value if flipped else value).name, False
            start, item = len(slots), [value]
            slots += negate(item) if flips[-1] ^ flipped else item
            repeat(count)
            count, flipped = 1, False
        elif kind == "close" and groups:
            (start, times), _ = groups.pop(), flips.pop()
            repeat(times)
        elif kind == "power" and start is not None:
            repeat(value)
        elif kind in ("bar", "inverse") and start is not None:
            slots[start:] = negate(slots[start:])[:: 1 if kind == "bar" else -1]
        elif kind not in ("space", "dash", "plus"):
            raise InputError(f"{shown(text)} has {word.strip()!r} with nothing for it to end.")
    if groups:
        raise InputError(f"{shown(text)} has a bracket that is never closed.")
    return slots


def _without_delays(slots: Sequence[Any], text: str) -> list[str]:
    """τ/2 X τ Y τ/2 is two slots, since a pulse is centred in its slot."""
    waits = [Fraction(0)]
    for item in slots:
        if isinstance(item, str):
            waits.append(Fraction(0))
        else:
            waits[-1] += item
    first, *between, last = waits if len(waits) > 1 else waits * 2
    step = between[0] if between else first + last
    if set(between) - {step} or not (first + last == step or first == last in (0, step)):
        raise InputError(
            f"The delays of {shown(text)} are not even. Write one gate a slot, with I for an "
            "idle one."
        )
    return [item for item in slots if isinstance(item, str)]

"""What to write in place of a word that labdd does not know."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Iterable

# Other names for a key's quantity, as patterns of its letters and digits. A likeness of spelling
# would often lead to another quantity: T2* is nearer to t2 than to t2_star.
_ALSO_CALLED = {
    "t2_star": r"t2(star|s|r|ramsey|fid)|ramsey(t2|time)?|(inhomogeneous|dephasing)(t2|time)",
    "t1": r"relaxation(time)?|lifetime",
    "width": r"(pi|pulse|pipulse|gate)(width|length|duration|time)|tpi",
    "slot": r"tau|(pulse)?spacing|interpulse(delay|spacing)",
    "flip_error": r"(amplitude|angle|flipangle|rotation|pulsearea)error|overrotation",
    "iq_skew": r"iq(angle|phase)(error)?|phaseimbalance",
    "iq_gain": r"(iq|gain|amplitude)imbalance",
    "leakage": r"(carrier|lo)(leak|leakage|feedthrough)",
    "reset_time": r"rep(etition)?delay|relaxationdelay",
    "shots": r"n?(shots|averages|repetitions|reps)",
    "storage_time": r"(total|evolution|idle|memory)time|duration",
}
# Quantities that no key takes as they are, under the key that comes nearest.
_NOT_THE_SAME = {
    "t2": (
        r"t2(e|echo|hahn|cpmg|dd)|t(ime)?phi",
        "t2 is the decay that no sequence refocuses, relaxation included. An echo also hears "
        "flicker and wander, and t2_star is the decay with no pulses.",
    ),
    "readout_error": (
        r"(readout|assignment|measurement)(fidelity|contrast|visibility)",
        "readout_error is the chance of a wrong reading: 0.02 for a fidelity of 98%.",
    ),
    "pulse_error": (
        r"(gate|pulse)(fidelity|infidelity)|gateerror",
        "pulse_error is each pulse's incoherent infidelity, and flip_error its angle's error.",
    ),
}
_UNIT = re.compile(r"(?<=\S)[ _]*[_ (\[]([pnuμm]?s|[kmg]?hz|m?v)[)\]]?$")
_SLIP = 0.75  # difflib's likeness of a word with one letter in four wrong.


def nearest(word: str, choices: Iterable[str]) -> str:
    """A remedy for a misspelt word."""
    choices = sorted(choices)
    close = difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0.5)
    return f"Did you mean {close[0]}?" if close else f"Use one of {', '.join(choices)}."


def nearest_key(key: str, keys: Iterable[str]) -> str:
    """It names a single key only if that is the same quantity, or a slip of the finger away."""
    keys, key = sorted(keys), unicodedata.normalize("NFKC", key).lower()
    key, units = _UNIT.subn("", key)
    unit = " Put the unit after the value, as in 40 ns." * units
    letters, spelt = _letters(key), {_letters(known): known for known in keys}
    for known, (pattern, difference) in _NOT_THE_SAME.items():
        if known in keys and re.fullmatch(pattern, letters):
            return difference
    same = [k for k, pattern in _ALSO_CALLED.items() if re.fullmatch(pattern, letters)]
    slips = [
        spelt[close]
        for close in difflib.get_close_matches(letters, spelt, cutoff=_SLIP)
        if abs(len(close) - len(letters)) <= 2
        and re.findall(r"\d+", close) == re.findall(r"\d+", letters)
    ]
    if meant := [spelt[letters]] if letters in spelt else [k for k in same if k in keys] or slips:
        return f"Did you mean {' or '.join(meant)}?{unit}"
    return f"Use one of {', '.join(keys)}."


def _letters(key: str) -> str:
    return re.sub(r"[^a-z\d]", "", re.sub("[*\N{ASTERISK OPERATOR}\N{STAR OPERATOR}]", "star", key))

"""A diagnosis in a physicist's words."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from labdd._record.diagnosis import Fault

# For each fault: what to call it, what it is, and what to do.
_WORDS = {
    "amplitude": (
        "the pulses' amplitude",
        "Your X pulse turns the qubit {value} too {far}.",
        "Calibrate the π pulse's amplitude again, with a long train of pulses.",
    ),
    "iq_gain": (
        "the balance of X and Y",
        "Your Y pulse is {value} {stronger} than your X pulse.",
        "Trim the gain of the Q channel, or the attenuation of the Y path.",
    ),
    "iq_angle": (
        "the angle between X and Y",
        "Your Y pulse's axis is {angle}.",
        "Trim the mixer's phase skew, or the length of the Y path.",
    ),
    "carrier_leak": (
        "a leak of the carrier",
        "The carrier leaks through all the time, at {value} of a pulse's amplitude.",
        "Null it with the DC offsets of I and Q, or gate the drive with a switch.",
    ),
    "minus_x_path": (
        "the −X path",
        "Your −X pulse differs from the opposite of X by {value} of its amplitude.",
        "Match the two paths in gain and phase, or look for an offset during pulses.",
    ),
    "minus_y_path": (
        "the −Y path",
        "Your −Y pulse differs from the opposite of Y by {value} of its amplitude.",
        "Match the two paths in gain and phase, or look for an offset during pulses.",
    ),
    "oblique_phases": (
        "the phases between X and Y",
        "Pulses with phases between X and Y are off by up to {value}, beyond what X and Y explain.",
        "Lower the level into the mixer, which may be compressing, or calibrate those phases.",
    ),
    "drive_spread": (
        "a spread of the drive",
        "The drive varies by {value} (rms), across the ensemble or from shot to shot.",
        "Use a more even field or a smaller volume, and check that the amplifier is steady.",
    ),
    "pulse_shape": (
        "the pulses' shape",
        "Your pulses are distorted by about {value} of their area, as by a short echo or a chirp.",
        "Look for a reflection in the line. An attenuator or an isolator near the qubit damps it.",
    ),
    "pulse_memory": (
        "memory from pulse to pulse",
        "Each pulse takes on {value} of the pulses before it.",
        "Look for a phase shifter or a switch that has not settled, or a long reflection.",
    ),
    "droop": (
        "droop",
        "Pulses change by {value} (rms) with how closely they follow one another.",
        "Look for an amplifier that sags or heats, and run it further below saturation.",
    ),
    "tail": (
        "the pulses' tails",
        "Pulses leave slow tails, which add {value} (rms) to the later pulses.",
        "Look for a bias tee, AC coupling or a ringing resonator, and predistort the pulses.",
    ),
    "detuning": (
        "the detuning",
        "The qubit's mean frequency is {value} {above} the drive's.",
        "Retune the drive with a Ramsey fringe.",
    ),
    "hyperfine": (
        "a split line",
        "The qubit's line is split, into lines {value} apart.",
        "Polarise the nucleus, or use shorter pulses, which cover the lines more evenly.",
    ),
    "line_width": (
        "the line's width",
        "The qubit's frequency is spread by {value} (rms).",
        "Use shorter pulses, or a steadier and more even field.",
    ),
    "incoherent_loss": (
        "incoherent loss",
        "Relaxation, fast noise and the pulses' own noise make up {plain} of {family}'s score.",
        "No choice of phases removes it. `labdd coherence` shows the noise's spectrum.",
    ),
    "resonance": (
        "a resonance",
        "The qubit meets noise near {value}, as from nuclear spins or a stray tone.",
        "Avoid spacings near odd multiples of half its period, or remove its source.",
    ),
}
_DIRECTIONS = {
    "far": ("far", "little"),
    "stronger": ("stronger", "weaker"),
    "above": ("above", "below"),
}
_KNOWN = 0.25  # A score that is more doubtful than this share of itself is not quoted.


class Rival(NamedTuple):
    """The sequence to which costs refer, with the model's score for it and that score's error."""

    name: str
    score: float
    error: float


def with_error(value: float, error: float, unit: str = "") -> str:
    """Rounded to the error's first figure, or to two if that is a 1."""
    digits = max(-math.floor(math.log10(max(error, 1e-12) / 1.95)), 0)
    return f"{value:.{digits}f}{unit} ± {error:.{digits}f}{unit}"


def _amount(size: float, error: float, unit: str) -> str:
    if unit == "Hz":
        scale, name = (1e6, "MHz") if size >= 1e6 else (1e3, "kHz") if size >= 1e3 else (1, "Hz")
        return f"{with_error(size / scale, error / scale)} {name}"
    return with_error(size, error, "°") if unit else with_error(100 * size, 100 * error, "%")


def _gain(what: str, family: Rival, cost: float, error: float) -> str:
    name, score, doubt = family
    digits = max(1 - math.floor(math.log10(max(min(score, abs(cost) * 10), score / 10, 1e-12))), 2)
    now, then = f"{score:.{digits}f}", f"{max(score - cost, 0):.{digits}f}"
    change = f"from {now} to {then}"
    if doubt > _KNOWN * score:
        now, change = "score", f"{'up' if cost < 0 else 'down'} by {with_error(abs(cost), error)}"
    if abs(cost) + error < 0.05 * score:
        return f"Mending {what} would hardly change {name}'s {now}."
    if abs(cost) < 2 * error:
        return f"The scores cannot say whether mending {what} would help {name}."
    if cost < 0:
        return (
            f"{name} at this spacing happens to rely on it, and would go {change} "
            "without it, so search again after mending it."
        )
    return f"Mending {what} would bring {name} {change}."


def described(fault: Fault, family: Rival) -> tuple[str, str]:
    """Its sentence, and what to do."""
    _, template, advice = _WORDS[fault.name]
    amount = _amount(abs(fault.value), fault.error, fault.unit)
    angle = f"{with_error(90 + fault.value, fault.error, '°')} from X's"
    ways = {
        key: pair[fault.value < 0] if fault.signed else " or ".join(pair)
        for key, pair in _DIRECTIONS.items()
    }
    sentence = template.format(
        value=amount,
        family=family.name,
        plain=with_error(fault.value, fault.error),
        angle=angle if fault.signed else f"{amount} off a right angle to X's",
        **ways,
    )
    sign = "" if fault.signed else " The scores cannot tell which way."
    return f"{sentence}{sign} {_gain('that', family, fault.cost, fault.cost_error)}", advice


def not_found(name: str) -> str:
    return f"The scores show no fault in {_WORDS[name][0]} that stands clear of their noise."


def together(names: Sequence[str], family: Rival, cost: float, error: float) -> str:
    *first, last = (_WORDS[name][0] for name in names)
    return (
        "The scores show a fault, but cannot tell whether it lies in "
        f"{', '.join(first)} or {last}. {_gain('it', family, cost, error)}"
    )


def floor_sentence(
    floor: float | None, error: float | None, recommended: float | None, lacking: bool
) -> str:
    if floor is None or error is None:
        return "The scores cannot single out any incoherent loss, so they give no floor."
    if lacking:
        return (
            f"Perfect, evenly spaced pulses would score about {floor:.2g} or less. A fault that "
            "the model does not know can pass for loss, so it cannot say how much is left to gain."
        )
    said = f"Perfect, evenly spaced pulses would score {with_error(floor, error)}."
    if recommended is None:
        return said
    said += f" The model gives the recommendation {recommended:.2g}"
    if recommended <= 1.3 * (floor - error):
        return f"{said}, so it sees little left to gain."
    if floor < 2 * error or recommended < floor + 2 * error:
        return f"{said}. The floor is too uncertain to say how much is left to gain."
    return f"{said}, {recommended / floor:.1f} times that. The rest is due to the pulses."


def summary(explained: float, count: int, trusted: bool, lacking: bool) -> str:
    if not trusted and not explained:
        return (
            f"The model could not be confirmed on {count:,} scores that it had not seen, so there "
            "is no diagnosis. If they were few or noisy, use more shots and rounds."
        )
    said = (
        f"The model predicted {math.floor(100 * explained)}% of the variance of {count:,} scores "
        "that it had not seen, shot noise apart."
    )
    if not trusted:
        return f"{said} That is too little: it does not explain this qubit, so it names no faults."
    if lacking:
        return (
            f"{said} The setup may have a fault that it does not know. The errors are wider for "
            "that, and a small fault here may only stand in for it."
        )
    return said

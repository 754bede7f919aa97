"""What the lab has set on its two sequencers: read, recorded and judged, but left as it is."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from labdd._base.errors import InputError
from labdd._study.settings import SettingError
from labdd._study.values import format_time

from .assembly import INSTRUCTIONS
from .compiler import Port
from .keys import QbloxKeys, ns

Values = Mapping[str, Any]
_OF_SEQUENCER = re.compile(
    r"connect_.*|nco_(freq|phase_offs|prop_.*)|mixer_corr_.*|marker_ovr_.*|mod_en_awg|demod_en_acq"
    r"|real_mode_en|(gain|offset|cont_mode_en|upsample_rate)_awg_path\d"
    r"|integration_length_acq|thresholded_acq_(rotation|threshold)"
)
_SHARED = re.compile(r"connect_out\d|marker_ovr_.*|(offset|cont_mode_en)_awg_path\d")
_OF_MODULE = re.compile(r"(in|out)\d.*_(lo_freq|lo_en|att|gain|latency|offset(_path\d)?)")


def name_of(part: Any) -> str:
    """As a Station file or a study writes it."""
    return ".".join(part.name_parts)


def require_sequencers(drive: Any, readout: Any) -> None:
    for role, part in (("drive", drive), ("readout", readout)):
        if not (hasattr(part, "seq_idx") and hasattr(part, "arm_sequencer")):
            raise SettingError(
                role, f"is {part!r}. Give a sequencer, such as cluster.module2.sequencer0."
            )
        if not (part.parent.is_qrm_type or (role == "drive" and part.parent.is_qcm_type)):
            kinds = "a QCM or a QRM" if role == "drive" else "a QRM"
            raise SettingError(role, f"is {name_of(part)}, but its module must be {kinds}.")
    if drive is readout:
        raise SettingError("readout", f"is {name_of(drive)}, the drive. Give each its own.")
    if drive.root_instrument is not readout.root_instrument:
        raise SettingError("readout", f"is {name_of(readout)}, in another Cluster than the drive.")


def read(sequencer: Any) -> dict[str, Any]:
    """Asks the instrument, since a scheduler may have changed it behind the driver's cache."""
    found = {"name": name_of(sequencer)}
    for part, wanted in ((sequencer, _OF_SEQUENCER), (sequencer.parent, _OF_MODULE)):
        found |= {key: each() for key, each in part.parameters.items() if wanted.fullmatch(key)}
    found["reference_source"] = sequencer.root_instrument.reference_source()
    return {key: value for key, value in found.items() if value is not None}


def outputs(values: Values) -> list[int]:
    return [k for k in range(4) if values.get(f"connect_out{k}") not in ("off", False, None)]


def port(sequencer: Any, values: Values) -> Port:
    module = sequencer.parent
    if not outputs(values):
        raise InputError(
            f"{values['name']} is connected to no output. Call its connect_sequencer first."
        )
    switches = 0
    if module.is_rf_type:
        switches = 2 if module.is_qrm_type else sum(1 << output for output in outputs(values))
    return Port(INSTRUCTIONS["QRM" if module.is_qrm_type else "QCM"], switches)


def concerns(values: Values, switches: int) -> Iterator[str]:
    """Warnings. Raises `InputError` for a setting that would spoil the pulses."""
    name = values["name"]
    for key, value in values.items():
        if value and key.startswith(("cont_mode_en", "upsample_rate")):
            raise InputError(f"{name}.{key} is {value}, which changes every pulse. Turn it off.")
        if value and key.startswith("offset_awg"):
            yield f"{name}.{key} is {value:g}, so it plays a tone between the pulses."
    if switches and values.get("marker_ovr_en"):
        if switches & ~values.get("marker_ovr_value", 0):
            raise InputError(
                f"{name}.marker_ovr_en holds its RF switch off. Set marker_ovr_en(False)."
            )
        yield f"{name}.marker_ovr_en holds its RF switch on, so labdd cannot turn that off."


def neighbours(sequencer: Any, values: Values, switches: int, ours: Sequence[Any]) -> Iterator[str]:
    """Warnings of the module's other sequencers, whose signals add and whose markers are ORed."""
    for other in (each for each in sequencer.parent.sequencers if each not in ours):
        found = {key: each() for key, each in other.parameters.items() if _SHARED.fullmatch(key)}
        name = name_of(other)
        if shared := set(outputs(found)) & set(outputs(values)):
            for key, value in found.items():
                if value and key.startswith(("offset_awg", "cont_mode_en")):
                    yield (
                        f"{name}.{key} is {value}, so it may add a tone to out{min(shared)}, "
                        f"where {values['name']} plays. Turn it off, or disconnect that sequencer."
                    )
        if found.get("marker_ovr_en") and switches & (found.get("marker_ovr_value") or 0):
            yield f"{name}.marker_ovr_en holds on the RF switch of {values['name']}."


def require_fit(drive: Values, readout: Values, keys: QbloxKeys) -> None:
    if drive.get("real_mode_en") and keys.drag:
        raise InputError(
            f"{drive['name']}.real_mode_en is on, so the quadrature of a DRAG pulse would leave "
            "unmodulated. Turn it off, or use shape: gaussian."
        )
    if not drive.get("mod_en_awg") and drive.get("nco_freq"):
        raise InputError(
            f"{drive['name']}.mod_en_awg is off, but a pulse's axis is the oscillator's phase. "
            f"Turn it on, once its nco_freq of {drive['nco_freq'] / 1e6:g} MHz is the right one."
        )
    length = readout.get("integration_length_acq", 0)
    if ns(keys.time_of_flight) + length > keys.window + ns(keys.reset_time):
        raise SettingError(
            "reset_time",
            f"is {format_time(keys.reset_time)}, but {readout['name']} integrates for "
            f"{format_time(length / 1e9)}, into the next shot. Wait longer.",
        )


def require_alone(ours: tuple[Any, Any]) -> None:
    """Synchronised sequencers wait for each other, whoever they belong to."""
    modules = ours[0].root_instrument.get_connected_modules().values()
    others = (s for module in modules for s in getattr(module, "sequencers", ()) if s not in ours)
    if waiting := [name_of(s) for s in others if "sync_en" in s.parameters and s.sync_en()]:
        raise InputError(
            f"sync_en is on for {', '.join(waiting)}, so the Cluster would wait for ever. labdd "
            f"leaves other sequencers alone: call {waiting[0]}.sync_en(False) if it is not in use."
        )

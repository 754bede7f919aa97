"""Readers of the Tektronix file formats: `.seqx`, `.wfmx` and `.awg`."""

from __future__ import annotations

import io
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from xml.etree import ElementTree

import numpy as np

from .program import Waveform
from .syntax import ScpiError

_TRIGGERS = {"None": None, "TrigA": "A", "TrigB": "B", "Internal": "internal"}


@dataclass
class Row:
    """A step as stored: it names a waveform for each track, and counts steps from 1.

    0 repeats are endless, a target of 0 is the next step, and −1 is the end.
    """

    names: dict[int, str] = field(default_factory=dict)
    repeats: int = 1
    go_to: int = 0
    wait: str | None = None
    event: str | None = None
    event_to: int = 0


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Turn whatever a damaged file raises into an entry for the error queue."""
    try:
        yield
    except (
        ValueError,
        LookupError,
        EOFError,
        struct.error,
        zlib.error,
        zipfile.BadZipFile,
        ElementTree.ParseError,
    ) as error:
        raise ScpiError(-250, f"not a valid {kind} file: {error}") from error


def _xml(text: bytes) -> ElementTree.Element:
    # Without the default namespace, tags have plain names.
    return ElementTree.fromstring(text.replace(b'xmlns="http://www.tektronix.com"', b""))


def _text(element: ElementTree.Element, path: str) -> str:
    text = element.findtext(path)
    if text is None:
        raise ValueError(f"{path.lstrip('./')} is missing")
    return text


def read_wfmx(data: bytes) -> Waveform:
    with reading(".wfmx"):
        offset = int(data[data.index(b'offset="') + 8 :][:9])
        header = _xml(data[:offset])
        count = int(_text(header, ".//NumberSamples"))
        marked = _text(header, ".//MarkersIncluded") == "true"
        if len(data) != offset + count * (4 + marked):
            raise ValueError(f"its size does not match {count} samples")
        samples = np.frombuffer(data, "<f4", count, offset)
        if not np.isfinite(samples).all():
            raise ValueError("a sample is not finite")
        markers = data[offset + 4 * count :] if marked else bytes(count)
        return Waveform(samples, np.frombuffer(markers, np.uint8))


def read_seqx(data: bytes) -> tuple[dict[str, list[Row]], dict[str, Waveform]]:
    sequences, waveforms = {}, {}
    with reading(".seqx"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        archive.getinfo("setup.xml")
        for name in archive.namelist():
            if name.startswith("Waveforms/") and name.endswith(".wfmx"):
                waveforms[PurePosixPath(name).stem] = read_wfmx(archive.read(name))
            elif name.startswith("Sequences/") and name.endswith(".sml"):
                table = _xml(archive.read(name))
                steps = table.findall(".//Steps/Step")
                if [int(_text(s, "StepNumber")) for s in steps] != list(range(1, len(steps) + 1)):
                    raise ValueError("its steps are not numbered in order")
                sequences[_text(table, ".//SequenceName")] = [_row(step) for step in steps]
        if not sequences:
            raise ValueError("it holds no sequence")
    return sequences, waveforms


def _row(step: ElementTree.Element) -> Row:
    def target(tag: str) -> int:
        word = _text(step, tag)
        if word == "StepIndex":
            return int(_text(step, f"{tag}Step"))
        return {"Next": 0, "First": 1, "End": -1}[word]

    assets = list(step.iter("Asset"))
    if any(_text(asset, "AssetType") != "Waveform" for asset in assets):
        raise ScpiError(-221, "subsequences are not modelled")
    repeat = _text(step, "Repeat")
    counts = {"Once": 1, "Infinite": 0}
    return Row(
        {track: _text(asset, "AssetName") for track, asset in enumerate(assets, 1)},
        int(_text(step, "RepeatCount")) if repeat == "RepeatCount" else counts[repeat],
        target("GoTo"),
        _TRIGGERS[_text(step, "WaitInput")],
        _TRIGGERS[_text(step, "EventJumpInput")],
        target("EventJumpTo"),
    )


def unpack_integers(data: bytes) -> Waveform:
    """The AWG5014's samples: 14 bits with 8191 for zero, then two markers."""
    words = np.frombuffer(data, "<u2")
    samples = ((words & 0x3FFF).astype(np.float32) - 8191) / 8191
    return Waveform(samples, (words >> 14).astype(np.uint8))


def read_awg(data: bytes) -> tuple[list[Row], dict[str, Waveform], dict[str, bytes]]:
    """The sequence, the waveforms, and the records that are left: the settings."""
    records: dict[str, bytes] = {}
    rows: list[Row] = []
    waveforms = {}

    def whole(name: str) -> int:
        return int.from_bytes(records.pop(name), "little", signed=True)

    def text(name: str) -> str:
        return records.pop(name).rstrip(b"\0").decode()

    with reading(".awg"):
        position = 0
        while position < len(data):
            name_size, size = struct.unpack_from("<II", data, position)
            start = position + 8 + name_size
            records[data[position + 8 : start - 1].decode()] = data[start : start + size]
            position = start + size
        if position > len(data) or not 5000 <= whole("MAGIC") < 6000 or whole("VERSION") != 1:
            raise ValueError("it is cut short, or of another version")
        for k in [name.split("_")[-1] for name in records if name.startswith("WAVEFORM_NAME_")]:
            waveform = unpack_integers(records.pop(f"WAVEFORM_DATA_{k}"))
            if (whole(f"WAVEFORM_TYPE_{k}"), whole(f"WAVEFORM_LENGTH_{k}")) != (
                1,
                len(waveform.samples),
            ):
                raise ValueError(f"waveform {k} is not of its stated length, in integers")
            waveforms[text(f"WAVEFORM_NAME_{k}")] = waveform
        while f"SEQUENCE_LOOP_{(n := len(rows) + 1)}" in records:
            keys = {channel: f"SEQUENCE_WAVEFORM_NAME_CH_{channel}_{n}" for channel in range(1, 5)}
            jump = whole(f"SEQUENCE_JUMP_{n}")
            rows.append(
                Row(
                    {channel: text(key) for channel, key in keys.items() if key in records},
                    whole(f"SEQUENCE_LOOP_{n}"),
                    whole(f"SEQUENCE_GOTO_{n}"),
                    "A" if whole(f"SEQUENCE_WAIT_{n}") else None,
                    "event" if jump else None,
                    max(jump, 0),
                )
            )
    return rows, waveforms, records

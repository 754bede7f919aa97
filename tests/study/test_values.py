from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter

from labdd._study.values import Frequency, Voltage, format_time, number, seconds, whole_number

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=80)


@seeded
@given(st.integers(0, 10**18))
def test_whole_numbers_are_exact(value):
    for text in (f"{value}", f"{value:_}", f"{Decimal(value):.20e}", f" +0{value}.0 "):
        assert whole_number(text) == value


@seeded
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_float_reads_back(value):
    assert float(number(repr(value))) == value


@seeded
@given(st.integers(1, 10**9), st.sampled_from(["", " ", "  "]), st.sampled_from([str, str.upper]))
def test_a_time_is_the_same_float_in_any_unit(nanoseconds, space, case):
    exact = float(f"{nanoseconds}e-9")
    for unit, power in {"ps": 3, "ns": 0, "us": -3, "µs": -3, "μs": -3, "ms": -6, "s": -9}.items():
        assert seconds(case(f"{Decimal(nanoseconds).scaleb(power):f}{space}{unit}")) == exact
    assert seconds(format_time(exact, 12)) == exact


@seeded
@given(st.text("0123456789.,_eE+-− nsµ", max_size=10))
def test_any_text_is_a_value_or_a_value_error(text):
    for read in (number, whole_number, seconds):
        try:
            read(text)
        except ValueError:
            continue
        assert "," not in text


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [(Frequency, "2.16mhz", 2.16e6), (Frequency, "−5 kHz", -5e3), (Voltage, "250 mV", 0.25)],
)
def test_other_units(kind, text, value):
    assert TypeAdapter(kind).validate_python(text) == value


def test_millihertz_is_not_taken_for_megahertz():
    with pytest.raises(ValueError, match="thousandth"):
        TypeAdapter(Frequency).validate_python("50 mHz")

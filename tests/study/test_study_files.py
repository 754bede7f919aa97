import codecs
import re
from importlib.resources import files
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from labdd import InputError
from labdd._study import sections
from labdd._study.optimizers import OPTIMIZERS
from labdd._study.study import _Outline, load_study

ROOT = Path(__file__).parents[2]
STUDY = """\
# Rabi ± 2%, café
sequence:
  gates: pauli
  length: 16
  mirror: true
backend:
  kind: device
  slot: 0.04 µs
  t1: 100 us
  flip_error: 0.002
optimizer: {kind: ngram, orders: [3, 4]}
baselines: [XY4, EDD8]
stop:
  evaluations: 30000
seed: 10
"""
BATH = "sequence: {length: 8}\nbackend: {kind: bath, slot: 0.004}\n"
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=120,
    suppress_health_check=list(HealthCheck),
)


def meaning(study):
    return study.space, study.backend, study.optimizer, study.baselines, study.stop, study.seed


def test_the_plain_study(load):
    study = load(STUDY)
    assert (study.space.free, study.backend.slot, study.stop.evaluations) == (8, 4e-8, 30000)
    assert (study.optimizer.orders, study.baselines, study.seed) == ((3, 4), ("XY4", "EDD8"), 10)


SAVED = {
    "utf-8 with a mark": STUDY.encode("utf-8-sig"),
    "two marks": codecs.BOM_UTF8 + STUDY.encode("utf-8-sig"),
    "utf-16 le": codecs.BOM_UTF16_LE + STUDY.encode("utf-16-le"),
    "utf-16 be": codecs.BOM_UTF16_BE + STUDY.encode("utf-16-be"),
    "utf-16 le, no mark": STUDY.encode("utf-16-le"),
    "utf-16 be, no mark": STUDY.encode("utf-16-be"),
    "utf-32": STUDY.encode("utf-32"),
    "windows-1252": STUDY.replace("\n", "\r\n").encode("cp1252"),
    "cr": STUDY.replace("\n", "\r"),
    "blank lines": STUDY.replace("\n", "\n\n \t\n"),
    "comments": STUDY.replace("\n", "\t# a: b\n\t# c\n"),
    "upper case": STUDY.upper(),
    "title case": STUDY.title(),
    "tabs after colons": STUDY.replace(": ", ":\t"),
    "no-break spaces": STUDY.replace(" ", "\N{NO-BREAK SPACE}"),
    "quotes": re.sub(r": (\w[^,\n]*)\n", r': "\1"\n', STUDY),
    "document marks": f"---\n{STUDY}...\n",
    "no last newline": STUDY.rstrip(),
    "an emptied section": f"{STUDY}measure:\n  # shots: 100\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_a_study_means_the_same_however_it_is_saved(load, form):
    assert meaning(load(SAVED[form])) == meaning(load(STUDY))


@pytest.mark.parametrize(
    ("plain", "typed"),
    [
        *(("0.04 µs", t) for t in ("40 ns", "40ns", "0.04 us", "0.04 μs", "4e-8 s", "40 NS")),
        *(("0.002", t) for t in ("2e-3", "2E-03", ".002", "+0.0020")),
        *(("30000", t) for t in ("3e4", "30_000", "30000.0", "3.0E+4")),
        ("seed: 10", "seed: 010"),
        *(("true", t) for t in ("Yes", "ON")),
        ("pauli", "[i, x, 90, z]"),
        ("[3, 4]", "[3,4]"),
    ],
)
def test_values_as_people_type_them(load, plain, typed):
    assert meaning(load(STUDY.replace(plain, typed))) == meaning(load(STUDY))


@pytest.mark.parametrize(
    ("plain", "wrong", "message"),
    [
        ("0.04 µs", "40", "line 8: backend.slot is 40. It has no unit"),
        ("0.04 µs", "40 ms/s", "line 8: backend.slot is 40 ms/s. Its unit must be one of"),
        ("0.04 µs", "-4 ns", "line 8: backend.slot is -4 ns. It should be greater than 0"),
        ("0.04 µs", "0,04 us", "line 8: backend.slot is 0,04 us. Write a decimal point"),
        ("0.002", "0,002", "line 10: backend.flip_error is 0,002. Write a decimal point"),
        ("0.002", ".nan", "line 10: backend.flip_error is .nan. Use a plain number"),
        ("orders: [3, 4]", "keep: 0,5", "line 11: optimizer.keep is 0,5. Write a decimal point"),
        ("pauli", "[0, 22,5, 90]", "line 3: sequence.gates has 22,5. Write a decimal point"),
        ("30000", "30,000", "line 14: stop.evaluations is 30,000. Write a decimal point"),
        ("30000", "30.000", "line 14: stop.evaluations is 30.000. The point may"),
        ("30000", "2.5", "line 14: stop.evaluations is 2.5. Use a whole number"),
        ("seed: 10", "seed: 1\nSeed: 2", "line 16: seed is repeated from line 15"),
        ("seed: 10", "seed:", "line 15: seed is empty"),
        ("seed: 10", "sed: 1", "line 15: sed is not a known key. Did you mean seed?"),
        ("length", "lenght", "line 4: sequence.lenght is not a known key. Did you mean length?"),
        ("t1", "t_1", "line 9: backend.t_1 is not a known key. Did you mean t1?"),
        ("orders", "order", "line 11: optimizer.order is not a known key. Did you mean orders?"),
        ("device", "devise", "line 7: backend.kind is devise. Did you mean device?"),
        ("ngram", "n-gram", "line 11: optimizer.kind is n-gram. Did you mean ngram?"),
        ("  kind: device\n", "", "line 6: backend.kind is missing. Use one of bath"),
        ("  length: 16\n", "", "line 2: sequence.length is missing"),
        ("length: 16", "length: 15", "line 4: sequence.length is 15, but a mirrored"),
        ("length: 16", "length: 1e9", "line 4: sequence.length is 1e9. It should be less"),
        ("true", "maybe", "line 5: sequence.mirror is maybe"),
        ("pauli", "[X]", "line 3: sequence.gates is [X]. A search needs two gates"),
        ("pauli", "{random: 1}", "line 3: sequence.gates.random is 1. It should be greater"),
        ("[3, 4]", "[3, 40]", "line 11: optimizer.orders.1 is 40"),
        ("[XY4, EDD8]", "XY4", "line 12: baselines is XY4. It should be a list"),
        ("EDD8", "XY5", "line 12: baselines.1 is XY5. 'XY5' is not a known family"),
        ("EDD8", "DD4[DD8]", "line 12: this is not valid YAML"),
        ("evaluations: 30000", "target: [1]", "line 14: stop.target is [1]"),
        ("\n  evaluations:", "", "line 13: stop is 30000. It should be a section"),
        ("  length", "\tlength", "Indent with spaces"),
        ("t1: 100 us", "width: 41 ns", "line 9: backend.width is 41 ns, longer than the slot"),
        ("seed: 10", 'dataset: {path: "C:\\lab"}', "Put a Windows path in single quotes"),
        ("seed: 10", "simulation: {kind: bath}", "line 15: simulation has no effect"),
        ("seed: 10", "measure: {cycles: 2, storage_time: 1 ms}", "says the same as cycles"),
    ],
)
def test_a_mistake_gets_its_line_and_cause(load, plain, wrong, message):
    with pytest.raises(InputError, match=f"study.yaml.*{re.escape(message)}"):
        load(STUDY.replace(plain, wrong))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no study"),
        ("XYXY\n", "holds no study"),
        (f"```yaml\n{BATH}```", "line 1: .* backticks"),
        (b"\x93NUMPY\x01\x00v\x00", "is not text"),
        (BATH + "#" * 2**18, "larger than the limit of 256 kB"),
        ("a: " + "[" * 20 + "]" * 20, "12 levels"),
        ("a: &a [*a]", "12 levels"),
        (
            "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 9 * bool(k)}x]\n" for k in range(9)),
            "10000 v",
        ),
        (BATH.replace("slot", "bath_qubits: 8, slot"), "bath_qubits is 8.* equal to 7"),
        (BATH.replace("slot", "coupling: [1, 1], slot"), "coupling is too short a list"),
        (BATH.replace("slot", "readout_error: 0.1, slot"), "Add merit: fidelity"),
        (BATH.replace("0.004", "40 ns"), "plain number with no unit"),
        (BATH + "seed: !!python/name:os.getpid", "seed is empty"),
    ],
    ids=range(13),
)
def test_limits_and_files_that_are_no_study(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    for path in (tmp_path / "none.yaml", tmp_path):
        with pytest.raises(InputError, match=f"{re.escape(str(path))} cannot be read"):
            load_study(path)


def test_paths_are_relative_to_the_study(load, tmp_path):
    study = load(BATH + "dataset: {path: ~no one.db}\noptimizer: {start: Runs/First}")
    assert study.dataset("live").path == tmp_path.resolve() / "~no one.db"
    assert study.optimizer.start == tmp_path.resolve() / "Runs" / "First"


def test_a_storage_time_is_never_rounded_and_its_remedy_works(load):
    def cycles(time):
        study = load(f"{STUDY}measure: {{storage_time: {time}}}")
        return study.measure.cycles_on(study.backend.build(), study.space)

    assert cycles("64 us") == 100
    with pytest.raises(InputError, match=r"Use 123\.45664 ms or 123\.45728 ms"):
        cycles("123.457 ms")
    assert cycles("123.45664 ms") == 192901


PIECES = [*"[]{}:,#&*!|>'\"-?~%\t\n 0.e_µ\0\x85", "null", "1e999", "\n  ", "<<: ", "[a]", "{a: 1}"]


@seeded
@given(
    st.lists(
        st.tuples(st.integers(0, len(STUDY)), st.integers(0, 6), st.sampled_from(PIECES)),
        max_size=3,
    )
)
def test_a_mangled_study_loads_or_is_refused_by_name(load, edits):
    text = STUDY
    for start, cut, piece in edits:
        text = text[:start] + piece + text[start + cut :]
    try:
        assert load(text).space.free >= 1
    except InputError as error:
        assert "study.yaml" in str(error)


@pytest.mark.parametrize("value", ["", "[]", "[[1]]", "{a: [1]}", "-1", "x"])
def test_any_key_with_any_wrong_value_gets_its_line(load, value):
    models = {"sequence": sections.SequenceSettings, "stop": sections.Stop}
    models |= {"measure": sections.Measure, "backend": type(load(BATH).backend)}
    models |= {"optimizer": OPTIMIZERS["paper"], "dataset": sections.DatasetSettings}
    needed = {"sequence": {"length": 8}, "backend": {"kind": "bath", "slot": 1}}
    needed["optimizer"] = {"kind": "paper"}
    refused = 0
    for section, model in models.items():
        for key in model.model_fields:
            study = needed | {section: needed.get(section, {}) | {key: "VALUE"}}
            text = "".join(f"{name}: {keys}\n" for name, keys in study.items())
            try:
                load(text.replace("'VALUE'", value))
            except InputError as error:
                refused += 1
                assert f"line {list(study).index(section) + 1}: {section}.{key}" in str(error)
    assert refused > 25


def test_the_bath_example_is_the_template():
    template = files("labdd._study.templates").joinpath("bath.yaml").read_text("utf-8")
    example = (ROOT / "examples" / "bath.yaml").read_text("utf-8")
    assert example.replace("examples/bath.yaml", "study.yaml") == template


def test_every_common_key_is_documented():
    page = (ROOT / "docs" / "study.md").read_text("utf-8")
    common = [_Outline, sections.SequenceSettings, sections.Measure, sections.Stop]
    keys = {key for model in [*common, *OPTIMIZERS.values()] for key in model.model_fields}
    assert [key for key in sorted(keys) if f"`{key}`" not in page] == []

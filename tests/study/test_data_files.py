import io

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from labdd import InputError, SequenceSpace
from labdd._cli.given import Given
from labdd.sims import paper_hamiltonian

SPACE = SequenceSpace("signed", 8)
LIST = "# café\nX Y -X I\nZ Z -Y X\n"
STUDY = "sequence: {length: 8}\nbackend:\n  kind: bath\n  slot: 0.004\n  hamiltonian: h0.npy\n"
H0 = paper_hamiltonian(bath_qubits=1)


def saved(matrix, save=np.save):
    buffer = io.BytesIO()
    save(buffer, matrix)
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, space=SPACE):
        (tmp_path / "list.txt").write_bytes(content)
        parts = Given(space, None).file(tmp_path / "list.txt")
        return [part.layout.space.format(row) for part in parts for row in part.indices]

    return read


@pytest.fixture
def hamiltonian(load, tmp_path):
    def hamiltonian(content, study=STUDY):
        (tmp_path / "h0.npy").write_bytes(content)
        return load(study).backend.h0()

    return hamiltonian


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_list_reads_the_same_however_it_is_saved(read, encoding):
    for text in [
        *(LIST.replace(" ", separator) for separator in ("", ",", ", ", ";", "\t", "\xa0")),
        *(LIST.replace("\n", end) for end in ("\r\n", "\r", "\n\n", " # X\n", ",,\n,,\n")),
        LIST.lower().rstrip(),
        '"X","Y","-X","I"\n"Z Z -Y +X"',
    ]:
        assert read(text.encode(encoding)) == ["X Y -X I", "Z Z -Y X"], text


def test_lists_that_were_joined_keep_their_marks(read):
    assert len(read(2 * LIST.encode("utf-8-sig"))) == 4


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"XYXY\n\nXYHY", "line 3: Gate 3 of 'XYHY' is 'H'. The gate set has I, X"),
        (b"XYXYYXYX", "line 1: 'XYXYYXYX' has 8 gates. Give 4, the first half"),
        (b"X" * 10**6, "line 1: 'X{77}...' has over 4096 gates"),
        (b"# nothing\n", "holds no sequences"),
        (b"PK\x03\x04\x00\x00", "is not text"),
    ],
    ids=range(5),
)
def test_a_wrong_list_is_refused(read, content, message):
    with pytest.raises(InputError, match=f"list.txt,? {message}"):
        read(content)


def test_a_decimal_comma_in_a_phase_is_named(read):
    with pytest.raises(InputError, match="decimal comma"):
        read(b"P22,5 X", SequenceSpace([0, 22.5], 4))


def test_files_beyond_the_limits_are_refused(tmp_path, load):
    with (tmp_path / "h0.npy").open("wb") as file:
        file.truncate(2**26 + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        Given(SPACE, None).file(tmp_path / "h0.npy")
    with pytest.raises(InputError, match="over 16 MB"):
        load(STUDY)


@pytest.mark.parametrize(
    "matrix", [H0, np.asfortranarray(H0), H0.astype(">c16"), H0.real, np.eye(256, dtype=int)]
)
def test_a_hamiltonian_in_any_layout(hamiltonian, matrix):
    np.testing.assert_array_equal(hamiltonian(saved(matrix)), matrix)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (saved(H0[:3]), r"has shape \(3, 4\)"),
        (saved(np.eye(6)), r"has shape \(6, 6\)"),
        (saved(np.eye(512, dtype=np.int8)), "up to 7 bath qubits"),
        (saved(np.triu(H0)), "is not Hermitian"),
        (saved(H0 * np.nan), "finite numbers"),
        (saved(H0.astype(str)), "finite numbers"),
        *(
            (content, "Use numpy.save")
            for content in (saved(H0.astype(object)), saved(H0, np.savetxt), saved(H0, np.savez))
        ),
        (saved(H0)[:-1], "Use numpy.save"),
        (b"", "Use numpy.save"),
    ],
    ids=range(11),
)
def test_a_wrong_hamiltonian_is_refused_by_name(hamiltonian, content, message):
    with pytest.raises(InputError, match=f"line 5: backend.hamiltonian .*h0.npy .*{message}"):
        hamiltonian(content)


def test_a_missing_hamiltonian_and_keys_that_it_overrides(load, hamiltonian):
    with pytest.raises(InputError, match=r"h0\.npy cannot be read"):
        load(STUDY)
    with pytest.raises(InputError, match=r"line 6: backend\.norm has no effect"):
        hamiltonian(saved(H0), f"{STUDY}  norm: 3")


@pytest.mark.filterwarnings("ignore")
@settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.integers(0, 75), st.sampled_from(b"\0\xff(){}'-9,: LO"))
def test_a_damaged_header_is_harmless_or_refused(hamiltonian, position, byte):
    content = bytearray(saved(H0))
    content[position] = byte
    try:
        np.testing.assert_array_equal(hamiltonian(content), H0)
    except InputError as error:
        assert "h0.npy" in str(error)

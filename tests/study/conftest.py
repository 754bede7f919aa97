import pytest

from labdd._study.study import load_study


@pytest.fixture
def load(tmp_path):
    """Load a study from its text or bytes."""

    def load(content):
        path = tmp_path / "study.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_study(path)

    return load

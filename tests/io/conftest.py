import pytest


@pytest.fixture
def fault(data):
    """The path of a file that was once misread."""

    def path(name):
        if not (found := data / "awkward/faults" / name).exists():
            pytest.skip(f"needs {name} in $ECGNN_DATA/awkward/faults")
        return found

    return path

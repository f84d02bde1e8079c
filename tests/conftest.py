import pytest

from mvi_nb._bench import qp


@pytest.fixture
def read_public():
    """Reads a Maros–Mészáros program by name, or skips the test if it is absent."""

    def read(name):
        try:
            files = {path.stem: path for path in qp.program_files()}
        except FileNotFoundError as error:
            pytest.skip(str(error))
        if name not in files:
            pytest.skip(f"MVI_DATA_DIR has no {name}")
        return qp.read_program(files[name])

    return read

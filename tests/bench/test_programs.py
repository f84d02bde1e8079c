"""The Maros–Mészáros problems, where MVI_DATA_DIR holds them, and their reader."""

import numpy as np
import pytest
from scipy import io, sparse

from mvi_nb._bench import qp
from mvi_nb._bench.table import bench


@pytest.mark.parametrize("name", ["HS118", "QBORE3D", "QCAPRI", "QSCSD8", "LISWET2"])
def test_degenerate_and_ill_conditioned_programs(name, read_public):
    race = qp.program_race(read_public(name))
    assert race.error(race.ours()) <= qp.RIGHT


def test_the_benchmark_reads_a_folder_or_says_why_not(tmp_path, monkeypatch):
    monkeypatch.setenv("MVI_DATA_DIR", str(tmp_path))
    assert "MVI_DATA_DIR" in bench(["qp"], True, False)["verdict"][0]
    (tmp_path / "qp").mkdir()
    path, A = tmp_path / "qp" / "small.mat", np.array([[1, 1], [1, 0], [0, 1]], "u1")
    data = {"P": sparse.eye(2), "q": np.array([1, 2], "u1"), "r": 0, "A": A}
    data |= {"l": [1, 0, -1e20], "u": [1e20] * 3}
    io.savemat(path, data)
    assert qp.read_program(path).lower.tolist() == [0, -np.inf]
    table = bench(["qp"], True, False)
    assert table["ours"][0] == 0 and table["our_error"].max() <= qp.RIGHT
    io.savemat(path, data | {"A": 2 * A})
    with pytest.raises(ValueError, match="not the identity"):
        qp.read_program(path)
    for content in (b"", b"not a MATLAB file" * 20, path.read_bytes()[:200]):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="holds no quadratic program"):
            qp.read_program(path)

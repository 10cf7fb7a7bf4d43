import pytest

from streamtick import InputError
from streamtick.cli.samples import sample_files, samples


def test_the_samples_are_copied_and_copying_again_is_harmless(tmp_path, capsys):
    folder = tmp_path / "new/ticks"
    for _ in range(2):
        samples(folder)
        assert capsys.readouterr().out.split() == [str(folder / each.name) for each in sample_files()]
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == {
        path.name: path.read_bytes() for path in sample_files()
    }


def test_a_users_file_is_never_replaced(tmp_path):
    (own := tmp_path / "sim-stock.csv.gz").write_text("mine")
    with pytest.raises(InputError, match=r"sim-stock\.csv\.gz exists and is not the sample"):
        samples(tmp_path)
    with pytest.raises(InputError, match="is not a folder"):
        samples(own)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]

import pytest

from jaxcrs import JaxcrsError
from jaxcrs.store.tables import read_table, write_table


def test_a_table_is_read_as_it_was_written(tmp_path):
    columns = {"kind": ["source", "receiver"], "x": [512345.25, -0.001]}
    write_table(tmp_path / "table.csv", columns)
    assert {name: values.tolist() for name, values in read_table(tmp_path / "table.csv").items()} == columns


@pytest.mark.parametrize(("row", "cause"), [("Source,1", "'Source' is no kind"), ("source,n/a", "'n/a'")])
def test_a_changed_cell_is_named(tmp_path, row, cause):
    (tmp_path / "table.csv").write_text(f"kind,x\nreceiver,0\n{row}\n")
    with pytest.raises(JaxcrsError, match=cause):
        read_table(tmp_path / "table.csv")

"""The reader's warnings and errors carry their meaning as data."""

import pickle

import pytest

from defactor.artifact import warnings_of
from defactor.ingest.reader import read_panel
from defactor.ingest.table import Log, ReadError
from defactor.messages import Rank

ROWS = "id,year,y\na,2000,1\na,2001,2\nb,2000,3\nb,2001,4\n"
KEYS = {"unit": "id", "time": "year"}


def test_a_warning_has_a_kind_and_the_rank_of_the_data(tmp_path):
    (tmp_path / "p.csv").write_text(f"{ROWS}b,2001,4\n")
    (warning,) = warnings_of(read_panel([tmp_path / "p.csv"], KEYS | {"duplicates": "drop"}))
    assert (warning.kind, warning.rank) == ("duplicate_rows", Rank.DATA)


@pytest.mark.parametrize(
    ("second", "joined"), [(ROWS, True), (ROWS.replace("year,y", "year,z"), False)]
)
def test_stacked_tables_and_their_file_are_named_once(tmp_path, second, joined):
    (tmp_path / "p.csv").write_text(f"First\n{ROWS}\nSecond\n{second}")
    with pytest.raises(ReadError) as caught:
        read_panel([tmp_path / "p.csv"], KEYS)
    message = str(caught.value)
    assert message.count("p.csv") == message.count("it holds 2 tables") == 1
    assert ("Read as one table: 4 duplicate rows" in message) == joined


def test_an_error_survives_the_way_to_another_process():
    error = pickle.loads(pickle.dumps(Log("p.csv").refusal("it is empty.")))
    assert (str(error), error.source) == ("p.csv: it is empty.", "p.csv")

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcrel import InvalidInput
from hpcrel.store import records
from hpcrel.store.journal import Journal, call_type
from hpcrel.store.records import JournalWriter, Kind, read_records

payloads = st.lists(st.binary(max_size=60), min_size=1, max_size=8)


def write(path, contents):
    """Returns where each record ends."""
    writer, ends = JournalWriter(path), []
    for key, payload in enumerate(contents):
        writer.append(Kind.CALLS, key, payload, seconds=0)
        ends.append(path.stat().st_size)
    writer.close()
    return ends


def read(path):
    return [(record.key, record.payload) for record in read_records(path)]


@given(payloads, st.data())
def test_a_file_cut_anywhere_keeps_every_whole_record(tmp_path_factory, contents, data):
    path = tmp_path_factory.mktemp("journal") / "a"
    ends = write(path, contents)
    cut = data.draw(st.integers(0, ends[-1]))
    path.write_bytes(path.read_bytes()[:cut] + data.draw(st.sampled_from([b"", b"\xff" * 99])))
    whole = sum(end <= cut for end in ends)
    found = read(path)
    assert found[:whole] == list(enumerate(contents))[:whole]
    # Only padding that happens to equal the lost bytes can complete one more.
    assert found == list(enumerate(contents))[: len(found)]


@given(payloads, st.data())
def test_a_damaged_byte_costs_only_its_own_record(tmp_path_factory, contents, data):
    path = tmp_path_factory.mktemp("journal") / "a"
    ends = write(path, contents)
    place = data.draw(st.integers(0, ends[-1] - 1))
    raw = bytearray(path.read_bytes())
    raw[place] ^= data.draw(st.integers(1, 255))
    path.write_bytes(raw)
    hit = sum(end <= place for end in ends)
    assert read(path) == [pair for pair in enumerate(contents) if pair[0] != hit]


def test_duplicates_are_merged_and_the_latest_wins(tmp_path):
    row_type = call_type(1, 1, 0)
    for name, items, g in (("1", [2, 0], [np.nan, 5.0]), ("2", [1, 2], [6.0, 7.0])):
        rows = np.zeros(2, row_type)
        rows["item"], rows["g"] = items, g
        write(tmp_path / name, [rows.tobytes()])
    stored = Journal([tmp_path / "1", tmp_path / "2"], row_type)
    assert stored.calls(0)["g"].tolist() == [5, 6, 7]
    assert stored.count_finished() == 3


def test_a_later_format_is_refused_not_skipped(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(records, "FORMAT_VERSION", 99)
        write(tmp_path / "a", [b"x"])
    with pytest.raises(InvalidInput, match=r"format version 99.*Upgrade"):
        read(tmp_path / "a")

"""An append-only file that is torn at every byte in turn."""

import pytest

from service.runtime import StartError
from service.runtime.append_only import mend_append_only_file

SELECT = b"*2\r\n$6\r\nSELECT\r\n$1\r\n0\r\n"
SET = b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$6\r\n*1\r\n\0v\r\n"
SCRIPT = b"*1\r\n$5\r\nMULTI\r\n" + SET + SET + b"*1\r\n$4\r\nEXEC\r\n"
CHANGES = [SELECT, SCRIPT, SET, SCRIPT]
WHOLE = b"".join(CHANGES)


@pytest.fixture
def path(tmp_path):
    folder = tmp_path / "appendonlydir"
    folder.mkdir()
    (folder / "appendonly.aof.manifest").write_text(
        "file appendonly.aof.2.base.rdb seq 2 type b\nfile appendonly.aof.2.incr.aof seq 2 type i\n"
    )
    return folder / "appendonly.aof.2.incr.aof"


@pytest.mark.parametrize("filling", [bytes(50), b"\xff old data"])
def test_only_unfinished_changes_are_cut(tmp_path, path, filling):
    starts = [b"".join(CHANGES[:count]) for count in range(len(CHANGES) + 1)]
    for length in range(len(WHOLE) + 1):
        path.write_bytes(WHOLE[:length] + filling)
        mend_append_only_file(tmp_path, thorough=False)
        assert path.read_bytes() == max((start for start in starts if len(start) <= length), key=len)


def test_a_whole_file_is_left_alone(tmp_path, path):
    path.write_bytes(WHOLE)
    mend_append_only_file(tmp_path, thorough=True)
    assert path.read_bytes() == WHOLE
    assert not (tmp_path / "damaged").exists()


def test_records_after_the_damage_are_never_cut(tmp_path, path):
    damaged = SELECT + bytes(20) + SCRIPT + bytes(20)
    path.write_bytes(damaged)
    with pytest.raises(StartError, match=f"damaged at byte {len(SELECT)}"):
        mend_append_only_file(tmp_path, thorough=False)
    assert path.read_bytes() == damaged

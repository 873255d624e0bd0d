import pytest

from fracable.errors import InputError
from fracable.readers.isolation import read_in_isolation


@pytest.mark.parametrize(
    ("body", "seconds", "error", "message"),
    [
        ("return f'line {data.decode()} is bad'", 60, InputError, "^line 7 is bad$"),
        ("import os; os.kill(os.getpid(), 9)", 60, InputError, "crashed the toy reader"),
        ("import time; time.sleep(60)", 0.3, InputError, "not read within 0.3 s"),
        ("import absent_library", 60, ImportError, "absent_library"),
    ],
)
def test_whatever_befalls_a_reader_is_only_an_error(tmp_path, body, seconds, error, message):
    script = tmp_path / "reader.py"
    script.write_text(f"def read(data):\n    {body}")
    with pytest.raises(error, match=message):
        read_in_isolation(script, b"7", format="toy", seconds=seconds)

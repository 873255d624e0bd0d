import contextlib
import struct

import numpy as np
import pytest

from fracable.errors import InputError
from fracable.readers.recordings import Amplifier, read_trace_file
from tests.fracable.readers.recordings.rigs import ROWS, abf1, abf2, samples, stored

STEPS = [(1, 0, 0, 10), (1, -100, 50, 20, 5)]


def command(data, sweep):
    return (samples(data, "nA", sweep=sweep, column="command").values * 1000).round(9).tolist()


def levels(*runs, last=5):
    values = [level for level, rows in runs for _ in range(rows)]
    return values + [last] * (ROWS - len(values))


@pytest.mark.parametrize(
    ("data", "name"), [(abf1(STEPS), "IN 2"), (abf2(STEPS, units=["mV"] * 2), "IN 1")], ids="12"
)
def test_sweeps_channels_and_the_command(data, name):
    assert stored(data).summary() == {
        "rows": ROWS,
        "columns": [
            {"name": name, "unit": unit}
            for name, unit in [("Time", "ms"), ("IN 0", "mV"), (name, "mV"), ("command", "pA")]
        ],
        "sweeps": 3,
        "duration": 12.7,
        "sample_rate": 10_000,
    }
    second = samples(data, "mV", sweep=2, column=name)
    assert second.times == pytest.approx(np.arange(ROWS) / 10)
    assert second.values.tolist() == [(2300 + k) / 2 for k in range(ROWS)]
    assert samples(data, "mV", sweep=[0, 1], column=1).values[0] == 250
    assert command(data, 1) == levels((5, 2), (0, 10), (-50, 25))


def test_samples_of_an_old_file_are_not_taken_for_header_fields():
    data = bytearray(abf1([], sweeps=8, header_bytes=2048))
    data[4512:4514] = b"\1\0"  # where a later header would turn on a telegraphed gain
    assert samples(bytes(data), "mV", sweep=1, column="IN 0").values[0] == 500


def test_a_recorded_column_comes_before_the_command_which_is_held_between_samples():
    rebuilt, recorded = (samples(abf2(STEPS, units=units), "nA", sweep=0) for units in (["mV"], ["mV", "pA"]))
    assert (rebuilt.values[12], rebuilt.interpolation) == (-0.1, "previous")
    assert (recorded.values[12], recorded.interpolation) == (0.156, "linear")
    assert samples(abf2(STEPS), "nA", sweep=0, interpolation="linear").interpolation == "linear"
    with pytest.raises(InputError, match="'IN 0' is in 'mV', a voltage, but a current"):
        samples(abf2(STEPS), "nA", measured=True, sweep=0)


def test_ramps_trains_and_keeping_the_last_level():
    epochs = [(2, 8, 0, 4), (0, 99, 0, 50), (1, 0, 0, 1), (3, 7, 0, 9, 0, 4, 1)]
    assert command(abf2(epochs), 0) == levels(
        (5, 3), (6, 1), (7, 1), (8, 1), *[(0, 1), (7, 1), (0, 2)] * 2, (0, 1), (7, 1)
    )
    assert command(abf2(STEPS, dac={44: 1}), 1) == levels((-100, 2), (0, 10), last=-50)


@pytest.mark.parametrize(
    "data",
    [
        abf1(STEPS, user_list=(22, 0, "-10,0,25")),
        abf2(STEPS, version=0, user_list=(22, 0, "-10, 0, 25,")),
        abf2(STEPS, user_list=(62, 0, "-10, 0, 25, 50")),
        abf2(STEPS, user_list=(62, 1, "25, 0")),
    ],
    ids=["1.8", "2.0", "2.9", "repeated"],
)
def test_a_user_list_gives_the_levels(data):
    assert command(data, 2) == levels((5, 2), (0, 10), (25, 30))


UNKNOWN = {
    "user list ends before sweep 2": abf2(STEPS, user_list=(62, 0, "1, 2")),
    "user list that cannot be followed": abf2(STEPS, user_list=(112, 0, "10, 20, 30")),
    "user list that cannot": abf2(STEPS, version=6, user_list=(62, 0, "10, 20, 30")),
    "stimulus file": abf2([], dac={42: 2}),
    "conditioning train": abf2(STEPS, dac={60: 1}),
    "alternates": abf2(STEPS, protocol={182: 1}),
    "more sweeps than its protocol": abf2(STEPS, protocol={30: 2}),
    "cosine train": abf2([(5, 10, 0, 20, 0, 10)]),
    "longer than the sweep": abf2([(1, 10, 0, ROWS)]),
}


@pytest.mark.parametrize("cause", UNKNOWN)
def test_a_command_that_cannot_be_rebuilt_is_refused_and_spoils_nothing(cause):
    with pytest.raises(InputError, match=f"'command' is not known, because .*{cause}"):
        samples(UNKNOWN[cause], "nA", sweep=2)
    assert samples(UNKNOWN[cause], "mV", sweep=2).values[0] == 1000


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "has 3 sweeps; give sweep, an index from 0 to 2"),
        ({"sweep": [0, 3]}, "no sweep 3; the file has 3"),
    ],
)
def test_a_sweep_must_be_chosen(keys, message):
    with pytest.raises(InputError, match=message) as refusal:
        samples(abf2(STEPS), "mV", **keys)
    assert refusal.value.path == ("sweep",)


def test_events_whose_lengths_are_in_doubt_are_refused():
    assert stored(abf2([], protocol={0: 1})).sweep_count == 3
    with pytest.raises(InputError, match="do not add up"):
        stored(abf2([], protocol={0: 1, 16: 0x4000}))  # a time unit of 2 µs, by which neo divides the lengths


def test_what_a_file_unpacks_to_is_limited():
    read_trace_file(abf2(STEPS), max_numbers=7 * ROWS)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_trace_file(abf2(STEPS), max_numbers=7 * ROWS - 1)


@pytest.mark.parametrize("data", [abf1(STEPS), abf2(STEPS)], ids="12")
def test_a_damaged_file_gives_a_message_or_its_samples(data):
    for size in (4, 600, len(data) - 2):
        with pytest.raises(InputError, match="damaged or cut short"):
            read_trace_file(data[:size])
    random = np.random.default_rng(0)
    used = np.flatnonzero(np.frombuffer(data[:3072], np.uint8))[4:]
    for _ in range(100):
        damaged = np.frombuffer(data, np.uint8).copy()
        damaged[random.choice(used, 2) + random.integers(0, 3, 2)] = random.choice([0, 127, 255], 2)
        with contextlib.suppress(InputError):
            assert stored(damaged.tobytes()).summary()["rows"] > 0


def patched(data, *fields):
    data = bytearray(data)
    for offset, form, value in fields:
        struct.pack_into(form, data, offset, value)
    return bytes(data)


def test_leak_subtraction_draws_a_warning():
    epochs = [(1, 20, 0, 10, 0)]
    for data in (abf2(epochs, dac={92: 1}), patched(abf1(epochs), (4456, "<h", 1))):
        assert stored(data).warnings[0].startswith("leak subtraction was on")
    assert stored(abf2(epochs)).warnings == stored(abf1(epochs)).warnings == ()


def test_what_the_amplifier_telegraphed_is_kept():
    def amplifier(data):
        return next(column for column in stored(data).columns if column.role == "values").amplifier

    told = Amplifier(clamp="current", filter_hz=3000)
    assert amplifier(abf2([], adc={2: 1, 4: 24, 6: 1.0, 10: 3000.0, 18: 1})) == told
    fields = [(4512, "<h", 1), (4544, "<h", 24), (4576, "<f", 1), (4640, "<f", 3000), (4768, "<h", 1)]
    assert amplifier(patched(abf1([]), *fields)) == told
    # An Axopatch does not telegraph its mode, and 100 kHz means that the filter is bypassed.
    assert amplifier(abf2([], adc={2: 1, 4: 15, 6: 1.0, 10: 1e5})) == Amplifier()
    assert amplifier(abf2([])) is None

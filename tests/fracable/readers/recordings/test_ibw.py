import struct

import numpy as np
import pytest

from fracable.errors import InputError
from tests.fracable.readers.recordings.rigs import samples, stored

TYPES = {"f4": 2, "f8": 4, "i2": 0x10, "c8": 3}


def ibw(values, *, kind="f4", unit=b"V", scaling=(1e-3, 0, b"s"), order="<", version=5, long_unit=b""):
    """A wave named Vm, laid out as WaveMetrics' Technical Note 3 says."""
    values = np.asarray(values, order + kind)
    interval, start, time_unit = scaling
    if version == 5:
        header, checksum_at = bytearray(384), 2
        fields = [
            (4, "i", 320 + values.nbytes),
            (16, "i", len(long_unit)),
            (76, "ih", values.size, TYPES[kind]),
        ]
        fields += [(92, "2s", b"Vm"), (132, f"{values.ndim}i", *values.shape), (148, "d", interval)]
        fields += [(180, "d", start), (212, "4s4s", unit, time_unit)]
        rest = values.tobytes("F") + long_unit
    else:
        header, checksum_at = bytearray(126), 14
        fields = [(2, "i", 126 + values.nbytes), (16, "h", TYPES[kind]), (22, "2s", b"Vm")]
        fields += [(50, "4s4si", unit, time_unit, values.size), (64, "dd", interval, start)]
        rest = values.tobytes() + bytes(16)
    for offset, form, *entries in [(0, "h", version), *fields]:
        struct.pack_into(order + form, header, offset, *entries)
    total = np.frombuffer((header + rest)[: 384 if version == 5 else 142], order + "u2").sum()
    struct.pack_into(order + "H", header, checksum_at, -int(total) % 2**16)
    return bytes(header) + rest


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("version", [2, 5])
@pytest.mark.parametrize("kind", ["f4", "f8", "i2"])
def test_a_wave_has_the_times_and_the_unit_of_its_scaling(order, version, kind):
    voltage = samples(ibw([1, 2, -3], kind=kind, scaling=(0.5, 2, b"s"), order=order, version=version), "mV")
    assert (voltage.times.tolist(), voltage.values.tolist()) == ([2000, 2500, 3000], [1000, 2000, -3000])


def test_a_matrix_is_columns_and_a_long_unit_counts():
    data = ibw([[1, 10], [2, 20], [3, 30]], unit=b"", long_unit=b"millivolts")
    assert samples(data, "mV", column="Vm_1").values.tolist() == [10, 20, 30]
    assert stored(data).columns[1].unit == "millivolts"


def test_a_wave_without_scaling_needs_dt():
    data = ibw([1, 2], scaling=(1, 0, b""))
    assert samples(data, "mV", dt=0.1).times.tolist() == [0, 0.1]
    with pytest.raises(InputError, match="give dt"):
        samples(data, "mV")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (ibw([1, 2, 3])[:-1], "cut short"),
        (ibw([1, 2, 3])[:100], "cut short"),
        (ibw([1, 2, 3]).replace(b"Vm", b"Im"), "damaged"),
        (ibw([1, 2], kind="c8"), "only real numbers"),
        (ibw(np.ones((2, 2, 2))), "one or two dimensions"),
        (ibw([1, 2], scaling=(-1, 0, b"s")), "times that rise"),
    ],
    ids=range(6),
)
def test_a_wave_that_could_be_misread_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        stored(data)

"""Small files of the forms that rigs write, and a short way to take samples from them."""

import struct

import numpy as np

from fracable.readers.recordings import choose_columns, dump_trace_file, load_trace_file, read_trace_file
from solver import Upload

ROWS = 128
"""In each sweep of an ABF file. Its first 64th, two samples, comes before the epochs."""


def stored(data):
    return load_trace_file(dump_trace_file(read_trace_file(data.encode() if isinstance(data, str) else data)))


def samples(data, unit, measured=False, **keys):
    file = stored(data)
    choice = choose_columns(file, Upload(waveform="id", **keys), unit, measured=measured)
    return choice.samples(file.keeping(choice.columns))


def counts(sweeps, channels):
    """The digitizer's counts: sample k of channel c in sweep s is 1000 s + 300 c + k."""
    sweep, sample, channel = np.ogrid[:sweeps, :ROWS, :channels]
    return (1000 * sweep + 300 * channel + sample).astype("<i2").tobytes()


def abf2(epochs, *, units=("mV",), sweeps=3, user_list=None, version=9, dac=None, protocol=None, adc=None):
    """An episodic file at 10 kHz, in which a count is half a unit. The command's holding level is 5 pA.

    An epoch is (shape, level, level step, rows, rows step, period, width), a user list is (parameter,
    repeats, text), and `dac`, `protocol` and `adc` map offsets in those sections to shorts or floats.
    """
    names = [text for index, unit in enumerate(units) for text in (f"IN {index}", unit)]
    strings = (
        b"SSCH"
        + bytes(40)
        + "\0".join(["Cmd 0", "pA", *names, user_list[2] if user_list else "x", ""]).encode()
    )
    settings, output, inputs = bytearray(512), bytearray(256), [bytearray(128) for _ in units]
    struct.pack_into("<hf", settings, 0, 5, 100)
    struct.pack_into("<iii", settings, 22, ROWS * len(units), 0, sweeps)
    struct.pack_into("<ffi", settings, 110, 10, 10, 32768)
    for index, entry in enumerate(inputs):
        struct.pack_into("<h", entry, 0, index)
        struct.pack_into("<f8xfff", entry, 28, 1, 20 / 32768, 0, 1)
        struct.pack_into("<ii", entry, 74, 3 + 2 * index, 4 + 2 * index)
    struct.pack_into("<f8xii8xhh", output, 12, 5, 1, 2, 1, 1)
    for section, changes in ((output, dac), (settings, protocol), (inputs[0], adc)):
        for offset, value in (changes or {}).items():
            struct.pack_into("<f" if isinstance(value, float) else "<h", section, offset, value)
    length = ROWS * len(units)
    sections = {
        0: [settings],
        1: inputs,
        2: [output],
        5: [struct.pack("<3h2f4i18x", n, 0, *[*epoch, 0, 0, 0][:7]) for n, epoch in enumerate(epochs)],
        6: [struct.pack("<4hi52x", 0, 0, *user_list[:2], 3 + len(names))] if user_list else [],
        9: [strings],
        15: [struct.pack("<ii", sweep * length, length) for sweep in range(sweeps)],
        10: [counts(sweeps, len(units))],
    }
    file = bytearray(struct.pack("<4s4bII496x", b"ABF2", 0, 0, version, 2, 512, sweeps))
    for number, entries in sections.items():
        size, count = (2, sweeps * length) if number == 10 else (len(b"".join(entries[:1])), len(entries))
        file += bytes(-len(file) % 512)
        struct.pack_into("<IIq", file, 76 + 16 * number, len(file) // 512, size, count)
        file += b"".join(entries)
    return bytes(file)


def abf1(epochs, *, sweeps=3, user_list=None, header_bytes=6144):
    """The same file in version 1, with two voltage channels and no table of sweeps."""
    header = bytearray(6144)
    for offset, form, *values in [
        (0, "4sfhihi", b"ABF ", 1.83, 5, sweeps * ROWS * 2, 0, sweeps),
        (40, "i", header_bytes // 512),
        (120, "hf", 2, 50),
        (138, "iii", ROWS * 2, 0, sweeps),
        (244, "ffi", 10, 10, 32768),
        (410, "16h", 0, 2, *[-1] * 14),
        (442, "10s10x10s", b"IN 0      ", b"IN 2      "),
        (602, "8s8x8s", b"mV      ", b"mV      "),
        *((offset, "16f", *[gain] * 16) for offset, gain in ((730, 1), (922, 20 / 32768), (1050, 1))),
        (1346, "8s", b"pA      "),
        (1394, "f", 5),
        (2296, "4h", 1, 1, 1, 1),
    ]:
        struct.pack_into("<" + form, header, offset, *values)
    for number, epoch in enumerate(epochs):
        for offset, form, value in zip((2308, 2348, 2428, 2508, 2588), "hffii", epoch, strict=False):
            struct.pack_into("<" + form, header, offset + number * struct.calcsize(form), value)
    if user_list:
        struct.pack_into("<h6xh6x256s", header, 3360, 1, user_list[0], user_list[2].encode().ljust(256))
    return bytes(header[:header_bytes]) + counts(sweeps, 2)

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccqnet.errors import SourceError
from ccqnet.firmware_bridge.raw_decoder import RawDecoder
from ccqnet.firmware_bridge.text_decoder import TextDecoder
from ccqnet.simulation import SimulatedBearing

ROWS = [[n + 0.5, -n - 0.25, 1.5] for n in range(30)]
BANNER = "0.123\r\nets Jul 29 2019\r\n\xff\xfe\x01\r\nRate: 12000\r\n42\r\n1,2,3\r\nx,y,z\r\n"


def feed(decoder, data, cuts=()):
    edges = [0, *sorted(cuts), len(data)]
    return [run for start, stop in pairwise(edges) for run in decoder.feed(data[start:stop])]


def joined(runs):
    return np.concatenate([run.values for run in runs])


@given(
    st.sampled_from(
        [
            "{},{},{}",
            "{}\t{}\t{}",
            "{};{};{}",
            " {}  {} {} ",
            "{}, {}, {},",
            "x:{},y:{},z:{}",
            "({}, {}, {})",
            '{{"x": {}, "y": {}, "z": {}}}',
            "X = {} g\tY = {} g\tZ = {} g",
            "{:+e} {:E} {}",
        ]
    ),
    st.sampled_from(["\n", "\r\n", "\r", "\n\r", "\r\n\r\n"]),
    st.lists(st.integers(0, 1000)),
)
def test_lines_are_read_after_a_banner_however_they_are_written_and_cut(line, end, cuts):
    text = BANNER + "".join(line.format(*row) + end for row in ROWS)
    decoder = TextDecoder()
    runs = feed(decoder, text.encode("latin-1"), cuts)
    assert joined(runs).tolist() == ROWS
    assert not any(run.cause for run in runs) and decoder.damaged == 0


def test_a_first_line_cut_short_is_not_taken_for_a_sample():
    assert joined(feed(TextDecoder(), b"25\n" + b"0.125\n" * 9)).tolist() == [[0.125]] * 9


def test_decimal_commas_are_read_between_semicolons():
    assert joined(feed(TextDecoder(), b"\n" + b"0,5; -1,25\n" * 9)).tolist() == [[0.5, -1.25]] * 9


def test_labels_name_the_axes():
    decoder = TextDecoder()
    decoder.feed(b"\n" + b"acc_x:1,acc_y:2\n" * 9)
    assert decoder.labels == ("acc_x", "acc_y")


def test_non_finite_samples_pass_as_they_are():
    runs = feed(TextDecoder(), b"\n" + b"nan\n" * 8 + b"-nan\nNaN\ninf\novf\n1e300\n2\n")
    assert np.array_equal(joined(runs)[:, 0], [np.nan] * 10 + [np.inf] * 3 + [2], equal_nan=True)
    assert not any(run.cause for run in runs)


@pytest.mark.parametrize(
    "bad", [b"1.5", b"1,2,3", b"1,2x", b"1,\x002", b"1_0,2", b"1,2,3\n4", b"1,2|3,4", b"Booting"]
)
def test_a_damaged_line_is_a_gap(bad):
    first, second = feed(TextDecoder(), b"\n" + b"1,2\n" * 9 + bad + b"\n" + b"3,4\n" * 2, [37])
    assert (first.values.tolist(), second.values.tolist()) == ([[1, 2]] * 9, [[3, 4]] * 2)
    assert (second.cause, second.lost) == ("link", bad.count(b"\n") + 1)


@pytest.mark.parametrize("bad", [b"1 2", b"1.2.3", b"-", b"1_0"])
def test_a_damaged_line_among_bare_numbers_is_a_gap(bad):
    runs = feed(TextDecoder(), b"\n" + b"1\r\n" * 12 + bad + b"\r\n2\r\n", [30, 34])
    assert (joined(runs)[:, 0].tolist(), runs[-1].lost) == ([1] * 12 + [2], 1)


def test_a_comment_is_no_gap():
    (run,) = feed(TextDecoder(), b"\n" + b"1\n" * 9 + b"# 25.1 C\n2\n")
    assert run.values[:, 0].tolist() == [1] * 9 + [2]


def test_a_sensor_that_changes_its_axes_is_followed():
    first, second = feed(TextDecoder(), b"\n" + b"1\n" * 9 + b"1,2\n" * 20)
    assert (first.values.shape, second.values.shape, second.cause) == ((9, 1), (20, 2), "restart")


def raw(sample_type, order="little", level=0.1, axes=1):
    signal = SimulatedBearing().read(3000 * axes, "inner")
    if sample_type == "float32":
        return signal.astype("<f4" if order == "little" else ">f4").tobytes(), signal
    size = int(sample_type.lstrip("uint")) // 8
    counts = (signal / np.abs(signal).max() * level * 2 ** (8 * size - 1)).astype(int)
    signed = sample_type[0] == "i"
    counts += 0 if signed else 2 ** (8 * size - 1)
    return b"".join(int(count).to_bytes(size, order, signed=signed) for count in counts), counts


WIDE_TYPES = ["int16", "uint16", "int24", "int32", "float32"]


@given(
    st.sampled_from(["int8", "uint8", *WIDE_TYPES]),
    st.sampled_from(["little", "big"]),
    st.sampled_from([0.01, 0.1, 0.99]),
    st.sampled_from([1, 3]),
    st.lists(st.integers(0, 6000)),
)
def test_raw_samples_of_every_type_and_order_are_read(sample_type, order, level, axes, cuts):
    data, expected = raw(sample_type, order, level, axes)
    got = joined(feed(RawDecoder(sample_type, order, axes), data, cuts))
    assert len(got) >= 3000 - 256
    assert np.array_equal(got, expected.reshape(-1, axes)[: len(got)])


@pytest.mark.parametrize("order", ["little", "big"])
@pytest.mark.parametrize("sample_type", WIDE_TYPES)
@pytest.mark.parametrize("level", [0.1, 0.99])
def test_raw_samples_joined_in_the_middle_of_one_get_in_step(sample_type, order, level):
    data, expected = raw(sample_type, order, level)
    assert np.array_equal(joined(feed(RawDecoder(sample_type, order, 1), data[1:]))[:, 0], expected[1:])


@pytest.mark.parametrize("rms", [10_000, 20_000, 40_000, 100_000, 1_000_000, 10_000_000])
def test_raw_samples_that_clip_stay_in_step(rms):
    counts = np.random.default_rng(0).normal(0, rms, 30_000).clip(-32768, 32767).astype("<i2")
    got = joined(feed(RawDecoder("int16", "little", 1), counts.tobytes(), range(0, 60_000, 600)))
    assert np.array_equal(got[:, 0], counts)


def test_a_lost_byte_in_raw_samples_is_a_gap_and_they_get_back_in_step():
    data, expected = raw("int16")
    before, after = feed(RawDecoder("int16", "little", 1), data[:2000] + data[2001:], [2000])
    assert after.cause == "realigned"
    assert np.array_equal(before.values[:, 0], expected[:1000])
    assert np.array_equal(after.values[:, 0], expected[-len(after.values) :])


@pytest.mark.parametrize(("sample_type", "level"), [("int16", 0.02), ("int32", 0.001)])
def test_a_wrong_byte_order_is_named(sample_type, level):
    with pytest.raises(SourceError, match='byte_order = "big"'):
        RawDecoder(sample_type, "little", 1).feed(raw(sample_type, "big", level)[0])


@pytest.mark.parametrize("sample_type", WIDE_TYPES)
def test_a_wrong_byte_order_that_looks_like_a_shift_is_not_read_in_silence(sample_type):
    decoder = RawDecoder(sample_type, "little", 1)
    decoder.feed(raw(sample_type, "big", 0.5)[0])
    assert 'byte_order = "big"' in decoder.doubt


def test_left_justified_raw_samples_are_not_taken_for_shifted_ones():
    counts = raw("int24", level=0.9)[1] * 256
    assert np.array_equal(
        joined(RawDecoder("int32", "little", 1).feed(counts.astype("<i4").tobytes()))[:, 0], counts
    )


@pytest.mark.parametrize("sample_type", WIDE_TYPES)
@pytest.mark.parametrize("level", [0.002, 0.1, 0.99])
def test_a_byte_lost_anywhere_in_a_long_raw_stream_is_found_within_two_reads(sample_type, level):
    data = raw(sample_type, level=level)[0]
    read = len(data) // 10
    for at in range(12 * read, 13 * read, read // 7):
        stream = (2 * data)[:at] + (2 * data)[at + 1 :]
        runs = feed(RawDecoder(sample_type, "little", 1), stream, range(0, len(stream), read))
        (found,) = (number for number, run in enumerate(runs) if run.cause == "realigned")
        assert found <= 13

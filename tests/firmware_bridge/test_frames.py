import struct
import tracemalloc
import zlib
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from cobs import cobs
from hypothesis import given
from hypothesis import strategies as st

from ccqnet.errors import SourceError
from ccqnet.firmware_bridge.frame_decoder import FrameDecoder
from ccqnet.firmware_bridge.protocol import Descriptor, FrameEncoder, wrap
from ccqnet.firmware_bridge.raw_decoder import RawDecoder
from ccqnet.firmware_bridge.text_decoder import TextDecoder
from tests.support import ROOT

SENSOR = Descriptor(rate_hz=12000, sample_bytes=4, unit="g", boot_id=7)
PER_FRAME = 120


def frames(count, sensor=SENSOR, first_index=0, first_value=0):
    """One item for each data frame, with any descriptor before it. Each sample holds its own number."""
    encoder = FrameEncoder(sensor, first_index)
    values = np.arange(first_value, first_value + count * PER_FRAME).reshape(count, PER_FRAME, 1)
    return [encoder.encode(part) for part in values]


def decode(wire, cuts=()):
    decoder = FrameDecoder()
    edges = [0, *sorted(cuts), len(wire)]
    return [run for start, stop in pairwise(edges) for run in decoder.feed(wire[start:stop])]


def values_of(runs):
    return [value for run in runs for value in run.values[:, 0].tolist()]


def breaks(runs):
    return [(run.cause, run.lost) for run in runs if run.cause]


def test_frames_built_by_hand_from_the_specification_decode():
    def frame(body):
        return b"\0" + cobs.encode(body + struct.pack("<I", zlib.crc32(body))) + b"\0"

    descriptor = (
        bytes.fromhex("01 01 3412 22") + struct.pack("<IfI", 26667000, 0.25, 2047) + b"g\0left\0later"
    )
    data = bytes.fromhex("01 02 3412 22 00 05000000 0100 ffff 0080 ff7f")
    unknown_kind = bytes.fromhex("01 09 3412 22 00")
    (run,) = decode(frame(descriptor) + frame(unknown_kind) + frame(data))
    assert run.values.tolist() == [[1, -1], [-32768, 32767]]
    assert run.descriptor == Descriptor(
        rate_hz=26667, axes=2, scale=0.25, range_counts=2047, unit="g", device_id="left", boot_id=0x1234
    )


def test_the_example_in_the_specification_decodes():
    text = (ROOT / "docs" / "firmware.md").read_text(encoding="utf-8")
    (run,) = decode(bytes.fromhex(text.split("```hex")[1].split("```")[0]))
    assert (run.values.tolist(), run.descriptor.rate_hz) == ([[1], [-2], [256]], 12000)


def test_a_stored_stream_of_version_1_decodes():
    first, second = decode((ROOT / "tests" / "stored" / "wire-v1.bin").read_bytes())
    assert (first.descriptor.rate_hz, first.descriptor.unit, first.descriptor.axes) == (26667, "g", 3)
    assert (second.cause, second.lost) == ("overrun", 40)
    assert first.values.tolist() + second.values.tolist() == [
        [n, -n, 1000] for n in (*range(80), *range(120, 200))
    ]


def test_a_newer_version_is_refused_by_name():
    with pytest.raises(SourceError, match=r"version 2 .* upgrade"):
        decode(wrap(bytes([2, 1, 0, 0, 0x21])))


@given(st.integers(0, 4000), st.lists(st.integers(0, 20000)))
def test_a_reader_that_joins_anywhere_needs_only_the_stream(start, cuts):
    sent = frames(40)
    runs = decode(b"".join(sent)[start:], cuts)
    got = values_of(runs)
    first_whole = next(n for n in range(40) if len(b"".join(sent[:n])) >= start)
    assert got == list(range(got[0], 40 * PER_FRAME))
    assert got[0] <= first_whole * PER_FRAME
    assert not breaks(runs)


DAMAGE = st.tuples(
    st.sampled_from(["change", "lose", "repeat", "insert"]), st.integers(0, 480), st.integers(1, 255)
)


@given(st.dictionaries(st.integers(1, 38), DAMAGE, max_size=20), st.lists(st.integers(0, 20000)))
def test_damage_costs_only_the_frames_that_it_hits_and_the_loss_is_exact(damage, cuts):
    sent = frames(40)
    for number, (kind, at, size) in damage.items():
        head, tail = sent[number][:at], sent[number][at:]
        sent[number] = (
            head
            + {
                "change": bytes([tail[0] ^ size]) + tail[1:],
                "lose": tail[size:],
                "repeat": tail[:size] + tail,
                "insert": bytes([size]) * size + tail,
            }[kind]
        )
    runs, index = decode(b"".join(sent), cuts), 0
    for run in runs:
        index += run.lost or 0
        assert run.values[:, 0].tolist() == list(range(index, index + len(run.values)))
        index += len(run.values)
    assert {value // PER_FRAME for value in values_of(runs)} >= set(range(40)) - set(damage)


def test_no_frame_with_a_flipped_bit_is_accepted():
    before, victim, after = frames(3)
    for bit in range(8, 8 * len(victim) - 8):
        damaged = bytearray(victim)
        damaged[bit // 8] ^= 1 << bit % 8
        assert breaks(decode(before + damaged + after)) == [("link", PER_FRAME)]


@given(st.integers(0, 29), st.integers(1, 30))
def test_repeated_frames_are_dropped(start, count):
    sent = frames(60)
    stop = start + count
    runs = decode(b"".join(sent[:stop] + sent[start:stop] + sent[stop:]))
    assert (values_of(runs), breaks(runs)) == (list(range(60 * PER_FRAME)), [])


def test_a_counter_wrap_is_no_gap_and_a_loss_across_it_is_exact():
    sent = frames(6, first_index=2**32 - 300)
    assert not breaks(decode(b"".join(sent)))
    assert breaks(decode(b"".join(sent[:2] + sent[4:]))) == [("link", 2 * PER_FRAME)]


@pytest.mark.parametrize("boot_id", [7, 8])
@pytest.mark.parametrize("index_before", [0, 10**6, 2**31 + 10**6, 2**32 - 1000])
def test_a_reboot_is_told_from_a_loss_even_with_a_fixed_boot_id(boot_id, index_before):
    after = frames(5, replace(SENSOR, boot_id=boot_id), first_value=600)
    runs = decode(b"".join([*frames(5, first_index=index_before), b"Booting...\r\n", *after]))
    assert (values_of(runs), breaks(runs)) == (list(range(1200)), [("restart", None)])


def test_frames_after_a_reboot_wait_for_their_own_descriptor():
    faster = replace(SENSOR, rate_hz=25600, boot_id=8)
    runs = decode(b"".join(frames(2) + frames(20, faster)[1:]))
    assert [(run.descriptor.rate_hz, len(run.values)) for run in runs] == [
        (12000, 240),
        (25600, 19 * PER_FRAME),
    ]


@pytest.mark.parametrize("decoder", [FrameDecoder, TextDecoder])
def test_endless_bytes_with_no_delimiter_take_bounded_memory(decoder):
    decoder, chunk = decoder(), b"7" * 65536
    tracemalloc.start()
    for _ in range(300):
        assert decoder.feed(chunk) == []
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_000_000


@given(st.binary(max_size=40), st.sampled_from([1, 2]), st.integers(0, 255))
def test_a_frame_with_a_true_crc_and_any_content_is_used_or_refused_clearly(fields, kind, layout):
    decoder = FrameDecoder()
    decoder.feed(frames(1)[0])
    for each in (layout, SENSOR.layout):
        try:
            assert all(
                run.values.shape[1] == 1 for run in decoder.feed(wrap(bytes([1, kind, 7, 0, each]) + fields))
            )
        except SourceError as error:
            assert "malformed" in str(error)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "make",
    [FrameDecoder, TextDecoder]
    + [
        lambda kind=kind: RawDecoder(kind, "big", 1)
        for kind in ("int8", "uint16", "int24", "int32", "float32")
    ],
)
def test_a_seeded_fuzz_breaks_no_decoder(make):
    random, decoder, decoded = np.random.default_rng(0), make(), 0
    seeds = [
        b"".join(frames(4)),
        b"1.5,-2e3\r\n" * 100,
        b"x:1 y:nan\n" * 100,
        b"0,5;1,5\n" * 100,
        random.bytes(2000),
    ]
    for _ in range(300):
        data = np.frombuffer(seeds[random.integers(len(seeds))], np.uint8).copy()
        data[random.integers(len(data), size=5)] = random.integers(256, size=5)
        try:
            runs = decoder.feed(data[random.integers(50) :].tobytes())
        except SourceError:
            decoder.rejoin()
            continue
        assert all(run.values.ndim == 2 and run.values.size for run in runs)
        decoded += len(runs)
    assert decoded

"""A text source on a pty, given what real sketches print."""

from contextlib import closing

import numpy as np
import pytest

from ccqnet.block import Block
from ccqnet.edge_runtime.sources.serial_advice import undecodable
from ccqnet.errors import SourceError
from ccqnet.firmware_bridge.text_decoder import TextDecoder
from tests.edge_runtime.sources.rigs import make_source, pty, send
from tests.printed import FORMS, XYZ, printed
from tests.support import shared, wait_for

X, Y, Z = XYZ.astype(np.float32).T


def hear(text, count=100, **keys):
    """The source, and the blocks of its first channel."""
    blocks, data = [], text.encode()
    keys |= {"format": "text", "rate_hz": 500}
    with pty() as (sensor, port), closing(make_source(port=port, **keys)) as source:
        source.open()
        pieces = (data[start : start + 999] for start in range(0, len(data), 999))

        def has_all():
            for piece in pieces:
                send(sensor, piece)
                blocks.extend(source.read())
            if not enough():
                blocks.extend(source.read())
            return enough()

        def enough():
            return sum(len(b.samples) for b in blocks if isinstance(b, Block)) >= count

        wait_for(has_all, 20)
    return source, [block for block in blocks if isinstance(block, Block)]


def heard(text, count=100, **keys):
    return np.concatenate([block.samples for block in hear(text, count, **keys)[1]])


@pytest.mark.parametrize("name", FORMS)
def test_z_is_z_and_the_default_is_x_however_they_are_printed(name):
    text = "\nready\n" + printed(FORMS[name])
    np.testing.assert_array_equal(heard(text, channels=["z"]), Z)
    np.testing.assert_array_equal(heard(text), Z if name == "labels in another order" else X)


@pytest.mark.parametrize(
    "name",
    [
        "stamp_then_labels",
        "json_time_and_array",
        "heading_line",
        "time_first",
        "unit_attached",
        "several_lines",
        "colour_codes",
        "hash_counter",
        "two_word_labels",
        "nul_after_line",
    ],
)
def test_z_is_z_in_the_streams_of_real_sketches(name):
    banner, _, lines = shared(f"inputs/serial_{name}.txt").read_bytes().decode().rpartition("---8<---\n")
    samples = heard(banner + 2 * lines, 190, channels=["z"])
    assert np.abs(samples - 9.8).max() < 1


@pytest.mark.parametrize(
    "heading", ["Z,TIME,Y,X", "# z (g)\ttime\ty (g)\tx (g)", "Columns: az, ms, ay, ax\n---"]
)
def test_a_heading_line_labels_the_values(heading):
    np.testing.assert_array_equal(heard(f"{heading}\n" + printed("{z},{ms},{y},{x}"), channels=["z"]), Z)


@pytest.mark.parametrize("banner", ["Adafruit sensor test", "Ready, set, go"])
def test_a_banner_is_no_heading(banner):
    np.testing.assert_array_equal(heard(f"\n{banner}\n" + printed("{x} {y} {z}"), channels=["z"]), Z)


def test_an_index_counts_every_number_and_a_counter_is_warned_of(caplog):
    text = "\n" + printed("{ms} {x} {y} {z}")
    np.testing.assert_array_equal(heard(text, channels=[3]), Z)
    assert not caplog.text
    assert heard(text, channels=[0])[0] == 5000 and "column 0 counts up" in caplog.text


@pytest.mark.parametrize(
    "first", [lambda n: 5000 + n // 12, lambda n: n % 16, lambda n: 7, lambda n: 1.7e12 + n]
)
def test_a_coarse_clock_a_short_counter_or_a_sensors_number_is_not_x(first):
    text = "".join(f"\n{first(n):.0f},{x},{y},{z}" for n, (x, y, z) in enumerate(XYZ)) + "\n"
    np.testing.assert_array_equal(heard(text), X)


def test_a_dead_axis_or_a_slow_wave_is_still_x():
    assert not heard("\n" + printed("0,{y},{z}"), channels=["x"]).any()
    wave = np.round(512 + 100 * np.sin(np.arange(100) / 30))
    np.testing.assert_array_equal(heard("\n" + "".join(f"{x},1,2\n" for x in wave), channels=["x"]), wave)


def test_labels_that_do_not_settle_a_channel_are_offered():
    text = "\n" + printed("left z: {x} right z: {z}")
    np.testing.assert_array_equal(heard(text, channels=["right z"]), Z)
    with pytest.raises(SourceError, match=r"labelled like 'z'.*left z, right z"):
        heard(text, channels=["z"])


@pytest.mark.parametrize(("form", "count"), [("{x}\n{y}\n{z}", 3), ("1,{x},{y},{z}\n2,{z},{y},{x}", 2)])
def test_axes_or_sensors_that_take_turns_are_no_faster_signal(caplog, form, count):
    source, _ = hear("\n" + printed(form))
    assert f"{count} axes or sensors seem to take turns" in caplog.text
    assert "take turns" in source.explain_rate(500 * count)


@pytest.mark.parametrize(
    ("more", "every", "lost"), [(",99500,25100", 4, 0), (",25.1", 20, 3), (" T=25", 20, 0)]
)
def test_lines_with_more_numbers_are_samples_and_the_rest_is_named(caplog, more, every, lost):
    lines = printed("{x},{y},{z}").splitlines()
    text = "".join(f"\n{line}{more * (n % every == every - 1)}" for n, line in enumerate(lines)) + "\n"
    samples = heard(text, 100 - lost, channels=["z"])
    np.testing.assert_array_equal(samples[-35:], Z[-35:])
    assert f"{more}' does; those are left out" in caplog.text


def test_a_sample_of_several_lines_is_found_wherever_the_link_is_joined_and_lost_once():
    lines = printed(FORMS["a label a line"]).encode().splitlines(keepends=True)
    decoder = TextDecoder()
    before, after = decoder.feed(b"".join(lines[:91] + lines[92:]))
    assert decoder.labels == ("x", "y", "z") and after.lost == 1
    np.testing.assert_array_equal(before.values[:, 2], Z[1:30])
    np.testing.assert_array_equal(after.values[:, 2], Z[31:])


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (printed("# acc {x} {y} {z}"), "start with # are skipped"),
        (printed("{x},").replace("\n", ""), "end each sample with a line end"),
        (printed("0x{n:04X}"), "as decimal numbers"),
        (
            "".join(f"{'left' if n * n % 7 < 2 else 'right'} {x}\n" for n, x in enumerate(X)),
            "2 kinds of line",
        ),
    ],
    ids=range(4),
)
def test_text_that_gives_no_samples_gets_advice_that_helps(text, advice):
    assert advice in undecodable(text.encode() * 2, "text", "COM3", 115200)

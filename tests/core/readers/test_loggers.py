"""Text as loggers, terminals and sketches leave it."""

import datetime

import numpy as np
import pytest

from ccqnet.errors import RecordingError
from ccqnet.readers import read_recording
from ccqnet.readers.formats import open_file
from tests.printed import FORMS, LABELLED, XYZ, printed
from tests.support import shared

X, Y, Z = XYZ.T
ROWS = printed("{ms},{x},{y},{z}")


def contents(path):
    """The channels by name, the first one's rate, and all warnings."""
    with open_file(path) as file:
        channels = {c.name: np.concatenate([piece.values for piece in c.pieces()]) for c in file.channels}
        warnings = file.warnings + [warning for channel in file.channels for warning in channel.warnings]
        return channels, file.channels[0].rate, " ".join(warnings)


@pytest.fixture
def saved(tmp_path):
    def saved(text):
        (tmp_path / "log.txt").write_bytes(text.encode())
        return tmp_path / "log.txt"

    return saved


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize("banner", ["", "ets Jul 29 2019\nIMU found at 0x68\n"])
def test_a_capture_of_a_serial_port_reads_as_the_port_does(saved, name, banner):
    path = saved(banner + printed(FORMS[name]))
    channels, rate, warnings = contents(path)
    assert all(any(np.array_equal(axis, values) for values in channels.values()) for axis in XYZ.T)
    assert not warnings
    if "{at}" in FORMS[name]:
        assert rate.hz == 500
    if name in LABELLED:
        np.testing.assert_array_equal(read_recording(path, rate_hz=500, channel="z").samples, Z.astype("f4"))


def test_units_beside_the_numbers_are_the_channels_units(saved):
    assert read_recording(saved(printed(FORMS["several lines"])), rate_hz=500, channel="x").unit == "m/s²"
    recording = read_recording(saved("time,accel\n" + printed("{ms} ms,{x} g")))
    assert (recording.channel, recording.rate_hz, recording.unit) == ("accel", 500, "g")


def test_counts_before_a_terminator_are_not_one_grouped_number(saved):
    counts = np.round(XYZ * 30 + 500).astype(int)
    assert np.array_equal(list(contents(saved(printed("{x},{y},{z};", counts)))[0].values()), counts.T)


def test_a_spoilt_printed_line_is_a_gap_that_is_named(saved, caplog):
    lines = printed(FORMS["plotter"]).splitlines(keepends=True)
    lines[40] = "ax:1.1,a\n"
    assert read_recording(saved("".join(lines)), rate_hz=500, channel="ax").gaps == ((40, 1),)
    assert "'ax:1.1,a' on line 41" in caplog.text


@pytest.mark.parametrize(
    "text", ["x,note\n" + printed("{x},about {y}"), "x,date\n" + printed("{x},3/{n}/24")]
)
def test_numbers_that_are_not_read_are_named(saved, text):
    channels, _, warnings = contents(saved(text))
    assert list(channels) == ["x"] and "leaves out the column of" in warnings


HEADED = {
    "keyword": ";Headers, time,x,y,z\n" + ROWS,
    "unknown keyword": "HDR,time,x,y,z\n" + ROWS,
    "unknown keyword, no time": "Data,x,y,z\n" + printed("{x},{y},{z}"),
    "keyword and colon": "# Columns: time, x, y, z\n" + ROWS,
    "keyword between spaces": "Fields time x y z\n" + ROWS.replace(",", " "),
    "keyword over the time": "Legend,x,y,z\nOn/Off,ON,ON,ON\n" + ROWS,
    "legend far above": "Legend\tx\ty\tz\nA\tON\tON\tON\nB\tDC\tDC\tDC\nGain\t1\t1\t1\n\nTime and the data\n"
    + ROWS.replace(",", "\t"),
    "no heading for the time": "x,y,z\n" + ROWS,
    "no time for its heading": "time,x,y,z\n" + printed("{x},{y},{z}"),
    "keyword in each row": "x,y,z\n" + printed("DATA,{x},{y},{z}"),
    "keyword in all lines": "LABEL,time,x,y,z\n" + printed("DATA,{ms},{x},{y},{z}"),
    "terminal's stamp": "09:29:59.000 -> x,y,z\n" + printed("{at} -> {x},{y},{z}"),
    "brackets": "x,y,z\n" + printed("[{x}, {y}, {z}]"),
    "terminator": "time,x,y,z;\n" + printed("{ms},{x},{y},{z};"),
}


@pytest.mark.parametrize("name", HEADED)
def test_each_heading_goes_to_its_own_column(saved, name):
    channels, _, warnings = contents(saved(HEADED[name]))
    assert list(channels) == ["x", "y", "z"] and not warnings
    assert np.array_equal(list(channels.values()), XYZ.T)


def test_a_heading_too_many_is_named(saved):
    assert "4 headings over 3 columns" in contents(saved("HDR,a,b,c\n" + printed("{x},{y},{z}")))[2]


@pytest.mark.parametrize("separator", [",", "\t", " "])
@pytest.mark.parametrize("heading", ["t,x,y,z,P,T\n", ""])
@pytest.mark.parametrize("every", [4, 20])
def test_rows_with_more_cells_keep_their_samples(saved, heading, separator, every):
    rows = "".join(f"{row}{',99500,25.1' * (n % every == 0)}\n" for n, row in enumerate(ROWS.split()))
    channels, _, warnings = contents(saved((heading + rows).replace(",", separator)))
    assert np.array_equal(list(channels.values())[:3], XYZ.T)
    assert len(channels) == 5 or "are left out" in warnings
    assert not heading or list(channels)[:3] == ["x", "y", "z"]


@pytest.mark.parametrize(
    ("heading", "form", "tags"),
    [
        ("t,Device name,a\n", "{n},{tag},{x}", ("left", "right")),
        ("t,sensor_id,a\n", "{n},{tag},{x}", ("17", "23")),
        ("", "{tag},{x}", ("left", "right")),
        ("", "{tag}: [{x}]", ("left", "right")),
    ],
)
def test_rows_of_two_devices_in_any_order_are_refused_by_name(saved, heading, form, tags):
    rows = "".join(form.format(n=n, tag=tags[int(y > -3)], x=x) + "\n" for n, (x, y, _) in enumerate(XYZ))
    with pytest.raises(RecordingError, match="take turns between 2 channels") as refusal:
        contents(saved(heading + rows))
    assert all(tag in str(refusal.value) for tag in tags)


def test_a_status_that_changes_is_no_second_device(saved):
    rows = "".join(f"{x},{'ok' if y > -3 else 'high'}\n" for x, y, _ in XYZ)
    assert list(contents(saved("a,status\n" + rows))[0]) == ["a"]


def test_axes_that_take_turns_in_one_column_are_warned_of(saved):
    assert "3 axes or sensors seem to take turns" in contents(saved(printed("{x}\n{y}\n{z}")))[2]


@pytest.mark.parametrize(
    "line",
    [
        "Rate 1344, overflows 0",
        "# Sample rate: 1344 Hz",
        "The sampling rate is 1.344 kHz",
        "100 samples at 1344 samples/s",
        "Logged with 1344 SPS",
        "ADXL345, 1344 Hz sampling",
        "ODR set to 1344Hz",
    ],
)
@pytest.mark.parametrize("place", ["{line}\nx,y,z\n{rows}", "x,y,z\n{rows}{line}\n", "x,y,z\n{rows}\n{line}"])
@pytest.mark.parametrize("form", ["{x},{y},{z}", "[{x},{y},{z}]"])
def test_a_rate_is_read_above_or_below_the_rows(saved, line, place, form):
    channels, rate, warnings = contents(saved(place.format(line=line, rows=printed(form))))
    assert (rate.hz, len(channels["x"]), warnings) == (1344, 100, "")


@pytest.mark.parametrize("line", ["Frequency: 1344 Hz", "ADXL345 @ 1344Hz", "Hz,1344"])
@pytest.mark.parametrize("place", ["{line}\nx,y,z\n{rows}", "x,y,z\n{rows}{line}\n"])
def test_a_figure_that_may_be_the_rate_is_quoted(saved, line, place):
    with pytest.raises(RecordingError, match=f"unless '{line}' does; give the rate"):
        read_recording(saved(place.format(line=line, rows=printed("{x},{y},{z}"))), channel="x")


@pytest.mark.parametrize(
    "stamp",
    [
        "%Y-%m-%d %H:%M:%S.%f+0100 [Europe/Paris]",
        "%Y-%m-%dT%H:%M:%S.%f-03:00[America/Argentina/Buenos_Aires]",
        "%Y-%m-%d %H:%M:%S.%f Europe/Paris",
        "%Y-%m-%d %H:%M:%S.%f +0100 CET",
        "%Y-%m-%d %H:%M:%S.%f UTC+1",
        "%a %b %d %Y %H:%M:%S.%f GMT+0100 (Central European Time)",
        "%a %b %d %H:%M:%S.%f CET %Y",
        "[%H:%M:%S.%f]",
        "%Y-%m-%d_%H-%M-%S.%f",
        "%Y%m%dT%H%M%S.%fZ",
        "%Y%m%d_%H%M%S_%f",
        "%d.%m.%Y %H.%M.%S.%f",
        "%Hh%Mm%S.%fs",
    ],
)
def test_time_stamps_give_the_rate_in_any_spelling(saved, stamp):
    start = datetime.datetime(2024, 3, 5, 9, 59, 59, 500000)
    rows = (f"{start + datetime.timedelta(seconds=n / 100):{stamp}},{x}\n" for n, x in enumerate(X))
    channels, rate, warnings = contents(saved("time,x\n" + "".join(rows)))
    assert (list(channels), rate.hz, warnings) == (["x"], 100, "")


@pytest.mark.parametrize(
    ("name", "labels", "count", "rate_hz"),
    [
        ("heading_keyword.csv", "Ax Ay Az", 80, 400),
        ("monitor_stamp.txt", None, 80, 500),
        ("bracketed_rows.txt", None, 80, None),
        ("semicolon_ends_row.txt", None, 80, None),
        ("plotter_log.txt", "ax ay az", 80, None),
        ("legend_and_caption.txt", "X Y Z Sound", 80, 25600),
        ("wider_rows.csv", "Ax Ay Az", 200, 400),
        ("rate_in_last_line.csv", "X Y Z", 80, 1344),
        ("zone_name.csv", "x y z", 80, 100),
    ],
)
def test_the_layouts_of_real_loggers(name, labels, count, rate_hz):
    channels, rate, warnings = contents(shared(f"inputs/{name}"))
    assert [(values[0], len(values)) for values in channels.values()][:3] == [
        (first, count) for first in (1.11, -3.33, 9.99)
    ]
    assert labels is None or list(channels) == labels.split()
    assert rate.hz == rate_hz and "gap" not in warnings

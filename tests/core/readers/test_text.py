import datetime
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccqnet.errors import RecordingError
from ccqnet.readers import read_recording, text
from ccqnet.recording import Gap

X = np.round(np.random.default_rng(0).normal(0, 0.5, 300), 5)
START = datetime.datetime(2024, 3, 1, 23, 59, 59, 990000)


def rows(form, rate=8000, values=X):
    """`form` may use the index i, the time t in seconds, ms and us, the moment `at`, and the sample x."""
    times = [(i, i / rate, x) for i, x in enumerate(values)]
    return "".join(
        form.format(i=i, t=t, ms=t * 1e3, us=t * 1e6, x=x, at=START + datetime.timedelta(seconds=t)) + "\n"
        for i, t, x in times
    )


def commas(table):
    return table.replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_recording(tmp_path / "a.csv", **options)

    return read


BODY = rows("{t:.6f},{x}")
CLEAN = "time (s),accel (g)\n" + BODY
SAME_TABLE = {
    "clean": CLEAN,
    "semicolons": commas(CLEAN.replace(",", ";")),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": "Time (s)   Accel (g)\n" + rows("  {t:.6f}  {x:9.5f}"),
    "spaces and decimal commas": commas("Zeit[s] a[g]\n" + rows("{t:.6f} {x}")),
    "quoted decimal commas": "time (s),accel (g)\n" + commas(rows('"{t:.6f}","{x}"')),
    "comma and tab": CLEAN.replace(",", ",\t"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": ("t [µs];Beschleunigung [g]\n" + rows("{us:.0f};{x}")).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "dos end": CLEAN + "\x1a",
    "zeros after a power cut": CLEAN + "\0" * 500,
    "title": "Rig 2, run 7\nOperator,someone\nGain,10\n\n" + CLEAN,
    "padded title": "sep=,\nExport,\n,\n" + CLEAN + ",\n,\n",
    "comments": "# made by a script\n# time (s),accel (g)\n" + BODY.replace("\n0.01", "\n# note\n0.01", 1),
    "units row": "Time,Accel\ns,g\n" + BODY,
    "blank rows": CLEAN.replace("\n0.01", "\n\n,\n0.01"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "repeated headings": CLEAN.replace("\n0.01", "\ntime (s),accel (g)\n0.01", 1),
    "footer": CLEAN + "Mean,0.01\n",
    "milliseconds": "time_ms,accel_g\n" + rows("{ms:.3f},{x}"),
    "time last": "accel (g),t / s\n" + rows("{x},{t:.6f}"),
    "index and time": ",Time,a (g)\n" + rows("{i},{t:.6f},{x}"),
    "speed and label": "t,a (g),rpm,label\n" + rows("{t:.6f},{x},1797,ok"),
    "unicode minus": CLEAN.replace("-", "−"),
    "negatives in brackets": re.sub(r"-([\d.]+)", r"(\1)", CLEAN),
    "trailing minus": re.sub(r"-([\d.]+)", r"\1-", CLEAN),
    "full-width digits": CLEAN.replace("0.000000", "０.０"),
    "a null in a remark": "t,a (g),note\n" + rows("{t:.6f},{x},ok").replace("ok", "o\0k", 1),
    "stamps last": "note,a (g),when\n" + rows("ok,{x},{at:%Y-%m-%dT%H:%M:%S.%f}"),
    "iso": "timestamp,a (g)\n" + rows("{at:%Y-%m-%dT%H:%M:%S.%f}+01:00,{x}"),
    "iso as python prints it": "timestamp,a (g)\n" + rows("{at},{x}"),
    "german stamps": "Zeit;a (g)\n" + rows("{at:%d.%m.%Y %H:%M:%S,%f};{x}"),
    "american stamps": "Date,Time,a (g)\n" + rows("{at:%m/%d/%Y},{at:%I:%M:%S.%f %p},{x}"),
    "unix time": "timestamp,a (g)\n" + rows("1700000000{us:06.0f},{x}"),
    "rate in a comment": "# Sample rate: 8 kHz, range 4 g\na (g)\n" + rows("{x}"),
    "rate in cells": "Sampling Frequency (Hz),8000\nBaud rate,115200\nn,a (g)\n" + rows("{i},{x}"),
    "rate with thousands": "# fs = 8,000 Hz\na (g)\n" + rows("{x}"),
    "rate in thousands": "# Sampling Frequency(Hz)=8K\na (g)\n" + rows("{x}"),
    "rate among other figures": "# FS: 16 g\n# Data rate: 921600 baud\n# Max sample rate: 32 kHz\n"
    "# ODR: 8 kSa/sec\na (g)\n" + rows("{x}"),
    "rate in a column": "a (g),fs\n" + rows("{x},8000"),
    "step": commas("Sample Interval;0.125 ms\nUnit;g\nCH1\n" + rows("{x}")),
    "rate in a column of kilohertz": "a (g),fs (kHz)\n" + rows("{x},8"),
    "kilohertz below their name": "fs (kHz),range\n8,4\nn,a (g)\n" + rows("{i},{x}"),
    "rate below its name": "fs,range\n8000,4\nn,a (g)\n" + rows("{i},{x}"),
    "rate on a line of its own": "Sample rate\n8000\na (g)\n" + rows("{x}"),
    "units for names": "ms;g\n" + rows("{ms:.3f};{x}"),
    "more settings than samples": "".join(f"Setting {n},{n}.5\n" for n in range(900)) + CLEAN,
    "a very long title": "a b " * 100_000 + "\n" + CLEAN,
    "rigol": "X,CH1,Start,Increment,\nSequence,g,-3e-3,1.25e-04\n" + rows("{i},{x},"),
    "tektronix": "".join(
        f"{left},,{row},\n"
        for left, row in zip(
            ["Record Length,300", "Sample Interval,1.25e-4", "Vertical Units,g", *[","] * 297],
            BODY.splitlines(),
            strict=True,
        )
    ),
}


@pytest.mark.parametrize("name", SAME_TABLE)
def test_a_table_reads_the_same_however_it_was_saved(read, name):
    recording = read(SAME_TABLE[name])
    np.testing.assert_array_equal(recording.samples, X.astype(np.float32))
    assert (recording.rate_hz, recording.unit, recording.gaps) == (8000, "g", ())


NO_RATE = {
    "bare": rows("{x}"),
    "decimal commas": commas(rows("{x}")),
    "decimal commas under a heading": "accel\n" + commas(rows("{x}")),
    "index": rows("{i},{x}"),
    "pandas": ",0\n" + rows("{i},{x}"),
    "pandas without index": "0\n" + rows("{x}"),
    "one row": ",".join(map(str, X)) + "\n",
    "time in no known unit": "time,a\n" + rows("{ms:.3f},{x}"),
    "time in a garbled unit": "time (æs),a\n" + rows("{t:.6f},{x}"),
    "a shaft's rate": "rate: 25\n" + rows("{x}"),
    "hertz or kilohertz": "# fs = 25.6\n" + rows("{x}"),
    "hertz or kilohertz, in a column": "a,fs\n" + rows("{x},8"),
    "two rates": "# fs = 8000\n# sample rate = 4000\n" + rows("{x}"),
    "rate against time": "# fs = 4000 Hz\n" + CLEAN,
    "microseconds since power-on": "timestamp,a\n" + rows("1500{us:06.0f},{x}"),
    "a rate as a product": "# Sample rate: 2 x 4000 Hz\n" + rows("{x}"),
    "a run-up's speed": "a,speed (Hz)\n" + rows("{x},{ms}"),
    "an angle": "angle,a\n" + rows("{t:.6f},{x}"),
}


@pytest.mark.parametrize("name", NO_RATE)
def test_a_rate_that_is_absent_or_in_doubt_is_asked_for(read, name):
    with pytest.raises(RecordingError, match="--rate"):
        read(NO_RATE[name])
    np.testing.assert_array_equal(read(NO_RATE[name], rate_hz=8000).samples, X.astype(np.float32))


@pytest.mark.parametrize("form", ["{i};{x:,}", '{i},"{x:,}"', "{i};{x:,.1f}"])
@pytest.mark.parametrize("swap", [{}, str.maketrans(".,", ",."), str.maketrans(",", "\u202f")])
def test_thousands_may_be_grouped(read, form, swap):
    counts = np.round(X * 3000).astype(int)
    lines = rows(form, values=counts.tolist())
    lines = lines.translate(swap) if ";" in form else lines
    np.testing.assert_array_equal(read("n;a\n".replace(";", form[3]) + lines, rate_hz=1).samples, counts)


@pytest.mark.parametrize("cell", ["", '""', "#N/A", "ERR"])
@pytest.mark.parametrize("form", ["{t:.6f},{x}", "{x}"])
def test_a_cell_with_no_number_is_a_gap_and_not_a_zero(read, caplog, form, cell):
    values = [cell if index in (100, 101) else x for index, x in enumerate(X)]
    recording = read(rows(form, values=values), rate_hz=8000)
    assert recording.gaps == (Gap(100, 2),)
    np.testing.assert_array_equal(recording.samples, np.delete(X, [100, 101]).astype(np.float32))
    assert [(b.first_index, b.gap) for b in recording.blocks()] == [(0, False), (102, True)]
    assert "no value in 2 rows" in caplog.text


@pytest.mark.parametrize("time", ["0", "0.000000"])
def test_a_spoilt_first_row_is_reported_and_is_not_the_headings(read, caplog, time):
    recording = read(CLEAN.replace(f"0.000000,{X[0]}\n", f"{time},about 1\n"))
    assert (recording.channel, recording.gaps) == ("accel", (Gap(0, 1),))
    assert "'about 1' on line 2" in caplog.text


def test_decimal_commas_on_a_bias_are_one_column(read):
    volts = np.round(2.5 + X / 10, 4)
    recording = read("az (V)\n" + commas(rows("{x:.4f}", values=volts)), rate_hz=8000, channel="az")
    np.testing.assert_array_equal(recording.samples, volts.astype(np.float32))


@pytest.mark.parametrize(("heading", "tags"), [("axis", "xyz"), ("sensor_id", "12")])
def test_rows_that_take_turns_between_channels_are_not_one_faster_signal(read, heading, tags):
    table = "".join(f"{i / 8000},{tag},{x}\n" for i, x in enumerate(X) for tag in tags)
    with pytest.raises(RecordingError, match=f"take turns between {len(tags)} channels"):
        read(f"time,{heading},value\n{table}")


def test_points_group_thousands_beside_timestamps_too(read):
    counts = np.round(X * 3000).astype(int).tolist()
    recording = read("when;counts\n" + rows("{at};{x:,}", values=counts).replace(",", "."))
    assert recording.samples.tolist() == counts and recording.rate_hz == 8000


@given(
    st.lists(st.tuples(*[st.floats(width=32, allow_nan=False)] * 2), min_size=3), st.sampled_from(["r", "e"])
)
def test_any_numbers_come_back_exactly(tmp_path_factory, values, style):
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    spell = repr if style == "r" else "{:+.9E}".format
    path.write_text(
        "t (s),x (g),y (g)\n" + "".join(f"{i},{spell(x)},{spell(y)}\n" for i, (x, y) in enumerate(values))
    )
    assert read_recording(path, channel="y").samples.tolist() == [y for _, y in values]


def test_nan_is_a_sample_for_the_signal_checks_to_flag(read):
    recording = read(CLEAN.replace(f",{X[7]}\n", ",NaN\n"))
    assert np.isnan(recording.samples[7]) and not recording.gaps


@pytest.mark.parametrize("form", ["{t:.6f},{x}", "{i},{x}", "{at},{x}"])
def test_missing_rows_are_a_gap(read, caplog, form):
    lines = rows(form).splitlines(keepends=True)
    recording = read("".join(lines[:120] + lines[150:]), rate_hz=8000)
    assert recording.gaps == (Gap(120, 30),)
    assert "30 samples missing" in caplog.text and "contradicts" not in caplog.text


def test_two_rows_run_together_are_not_read_as_one(read, caplog):
    recording = read(CLEAN.replace(f",{X[50]}\n", f",{X[50]}"))
    assert recording.gaps == (Gap(50, 2),) and "line 52" in caplog.text


def test_a_number_cut_before_its_exponent_is_not_a_spike(read, caplog):
    recording = read(rows("{x:.6e}", values=X * 1e-4)[:-5], rate_hz=1)
    assert len(recording.samples) == 299 and "cut short" in caplog.text


def test_each_signal_goes_by_its_own_time_column(read):
    table = "t (s),a,t (ms),b\n" + rows("{t:.6f},{x},{i},{x}")
    assert [read(table, channel=name).rate_hz for name in "ab"] == [8000, 1000]


def test_rows_are_the_same_across_the_chunks_they_are_parsed_in(read, monkeypatch):
    monkeypatch.setattr(text, "_CHUNK", 100)
    monkeypatch.setattr(text, "_HEAD_LINES", 80)
    recording = read(SAME_TABLE["iso"].replace(f",{X[200]}\n", ",\n"))
    assert (recording.rate_hz, recording.gaps, len(recording.samples)) == (8000, (Gap(200, 1),), 299)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Frequency (Hz),Amplitude (g)\n" + rows("{ms},{x}"), "a spectrum, not a time signal"),
        ("Frequenz;Kanal A\n(kHz);(dBu)\n" + rows("{t};{x}"), "a spectrum, not a time signal"),
        ("time\n" + rows("{t:.6f}"), "only time or an index"),
        ("time,accel\n", "no row of numbers"),
        ("time,accel\n" + commas(rows("{t:.6f},{x}")), "commas seem to mark decimals"),
        ((",".join(map(str, X)) + "\n") * 3, "one row for each sample"),
        ("time,accel\n" + rows("{t:.6f},{x} g").replace("1 g", "1 mg"), "channels or units"),
        ("Frequency [Hz],Level\n" + "".join(f"{1.26**n},1.5\n" for n in range(30)), "a spectrum"),
        ("time,a\n" + "".join(reversed(BODY.splitlines(keepends=True))), "runs backwards"),
        ('{"x": [' + ",".join(map(str, X)) + "]}", "is JSON"),
        ("t,Accel (H),Accel (V)\n" + rows("{t},{x},{x}"), "holds 2 channels"),
        ("t,high_speed,fan\n" + rows("{t},{x},{x}"), "holds 2 channels"),
        ("My log\n" + rows("{x},{x}", values=(512 + X * 100).astype(int)), "holds 2 channels"),
        ("1," * 5_000_000, "line of more than"),
        ("t,x,y\n" + rows("{t},{x},{x}"), "choose one with --channel: 0 = 'x', 1 = 'y'"),
    ],
    ids=range(15),
)
def test_what_cannot_be_read_is_refused_with_the_cause(read, content, message):
    with pytest.raises(RecordingError, match=message):
        read(content, rate_hz=8000)

import json
import os

import pytest

from ccqnet.edge_runtime.daemon.config import load_config
from ccqnet.errors import CcqnetError

SMALLEST = """\
model = "cwru"
state_dir = "state"

[[source]]
name = "Prüfstand"
type = "serial"          # serial, nidaq, mcc172, audio, file (with path)
port = "/dev/ttyACM0"
format = "text"
rate_hz = 12000

[[sink]]
type = "jsonl"
path = "alerts.jsonl"
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "c.toml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "c.toml")

    return load


def test_paths_are_relative_to_the_file(load, tmp_path):
    config = load(SMALLEST)
    assert (config.state_dir, config.sinks[0].path) == (tmp_path / "state", tmp_path / "alerts.jsonl")
    assert (config.channels, config.sources[0].model, config.hop) == (("Prüfstand",), "cwru", 512)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_editors_encoding_gives_the_same_config(load, encoding, line_end):
    assert load(SMALLEST.replace("\n", line_end), encoding) == load(SMALLEST)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("rate_hz", "Rate_Hz"),
        ("rate_hz", "rate hz"),
        ("rate_hz", "RATE-HZ"),
        ("rate_hz", '" Rate Hz "'),
        ("rate_hz =", "rate_hz\xa0="),
        ("12000", '"12000"'),
        ("[[source]]", "[[ Source ]]"),
        ("[[sink]]", "[sink]"),
        (SMALLEST, f"```toml\n{SMALLEST}```"),
        ('"serial"', '"Serial "'),
        ('"text"', '"TEXT"'),
        ("rate_hz = 12000", "rate_hz = 12000\nwait = False"),
    ],
    ids=lambda text: text[:20],
)
def test_letter_case_and_spaces_do_not_matter(load, clean, typed):
    assert load(SMALLEST.replace(clean, typed)) == load(SMALLEST)


@pytest.mark.parametrize(
    ("typed", "parts"),
    [
        (r'"logs\new\test.jsonl"', ["logs", "new", "test.jsonl"]),
        (r'"logs\rig\bearing\fault.jsonl"', ["logs", "rig", "bearing", "fault.jsonl"]),
        (r'"logs\Users\a.jsonl"  # "quoted"', ["logs", "Users", "a.jsonl"]),
        (r'"logs\\new\\a.jsonl"', ["logs", "new", "a.jsonl"]),
        (r'"logs\\new\a.jsonl"', ["logs", "new", "a.jsonl"]),
        (r"'logs\new\a.jsonl'", ["logs", "new", "a.jsonl"]),
        (r'"""logs\new\a.jsonl"""', ["logs", "new", "a.jsonl"]),
        (r'"logs\new\"', ["logs", "new"]),
        (r'"logs\new\"   # a folder', ["logs", "new"]),
        (json.dumps("logs\\Prüf.jsonl"), ["logs", "Prüf.jsonl"]),
    ],
)
def test_a_backslash_in_a_path_is_never_an_escape(load, tmp_path, typed, parts):
    assert load(SMALLEST.replace('"alerts.jsonl"', typed)).sinks[0].path == tmp_path.joinpath(*parts)


def test_a_file_name_that_looks_like_an_escape_is_found_in_its_folder(load, tmp_path):
    (tmp_path / "logs").mkdir()
    config = load(SMALLEST.replace("alerts.jsonl", r"logs\u2024.jsonl"))
    assert config.sinks[0].path == tmp_path / "logs" / "u2024.jsonl"


def test_ports_and_models_keep_their_backslashes(load):
    (source,) = load(SMALLEST.replace("/dev/ttyACM0", r"\\.\COM10").replace("cwru", r"m\new.onnx")).sources
    assert (source.settings.port, source.model) == (r"\\.\COM10", r"m\new.onnx")


@pytest.mark.parametrize("name", ['a "b"', "a=b/c#d", "轴承 ü", "a\\b", "True", "it's"])
def test_awkward_names_stay_text(load, name):
    assert load(SMALLEST.replace('"Prüfstand"', json.dumps(name))).channels == (name,)


def test_a_source_overrides_the_model_and_the_alarm_settings(load):
    second = '[[source]]\nname = "b"\ntype = "file"\npath = "b.wav"\nmodel = "none"\nalarms.latch = true\n'
    first, second = load(f'{SMALLEST}{second}[alarms]\non_delay_s = 3\nseverity.Inner = "Low"').sources
    assert (first.model, first.alarms.latch, first.alarms.severity) == ("cwru", False, {"Inner": "low"})
    assert (second.model, second.alarms.latch, second.alarms.on_delay_s) == (None, True, 3)


def test_sinks_of_one_type_are_numbered(load):
    config = load(SMALLEST + '[[sink]]\ntype = "jsonl"\npath = "b.jsonl"')
    assert [sink.name for sink in config.sinks] == ["jsonl", "jsonl2"]


@pytest.mark.parametrize(
    ("channels", "asked", "names"),
    [("", (0, 2), ["Prüfstand"]), ("channels = [2, 0, 1]", (0, 1, 2), ["Prüfstand.0", "Prüfstand.1"])],
)
def test_a_tachometer_is_read_but_not_monitored(load, channels, asked, names):
    config = load(SMALLEST.replace("format", f'bearing = "6205"\ntachometer = 2\n{channels}\nformat'))
    assert (config.sources[0].settings.channels, list(config.channels)) == (asked, names)


@pytest.mark.parametrize(
    ("clean", "typed", "words"),
    [
        ("rate_hz", "rate", "source 'Prüfstand': unknown key 'rate'; did you mean 'rate_hz'"),
        ("[[sink]]", "[[sinks]]", "did you mean 'sink'"),
        ('"jsonl"', '"json"', "did you mean 'jsonl'"),
        ('type = "jsonl"', "", "'type' is missing"),
        ("rate_hz = 12000", "rate_hz = 12000\nRate_Hz = 48000", "given twice"),
        ("12000", "12,000", r"line 9 \(rate_hz\).*no comma"),
        ("12000", '"12.000"', "12000"),
        ("12000", "12.000", "12000"),
        ("12000", "nan", "finite"),
        ('"text"', "“text”", "straight quotes"),
        ('"text"', "text", "line 8.*in quotes"),
        ("Prüfstand", r"a\nb", "single quotes"),
        ("Prüfstand", "", "cannot name"),
        ("Prüfstand", "a\u2028b", "cannot name"),
        ("Prüfstand", "x" * 65, "cannot name"),
        ("[[sink]]", '[[source]]\nname = "PRÜFSTAND"\ntype = "file"\npath = "a"\n[[sink]]', "two sources"),
        ("alerts.jsonl", "c.toml", "another use"),
        ('state_dir = "state"', "hop = 0", "hop"),
        ('state_dir = "state"', "alarms.clear_below = 0.9", "above raise_above"),
        ('state_dir = "state"', 'alarms.severity.inner = "urgent"', "critical"),
        ('state_dir = "state"', "alarms = 3", "must be a table"),
        ('state_dir = "state"', "x = " + "[" * 5000, "not valid TOML"),
        ('state_dir = "state"', "#" * 2**20, "1 MB"),
        (SMALLEST, "", "has no source"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_named_with_its_fix(load, clean, typed, words):
    with pytest.raises(CcqnetError, match=words):
        load(SMALLEST.replace(clean, typed))


def test_a_missing_config_is_refused(tmp_path):
    with pytest.raises(CcqnetError, match=os.strerror(2)):
        load_config(tmp_path / "absent.toml")


def test_backslashes_in_a_users_table_part_folders_and_give_no_password_away(tmp_path):
    path = tmp_path / "c.toml"
    start = '[[source]]\nname = "a"\ntype = "file"\npath = "a"\n[[sink]]\ntype = "opcua"\n'
    path.write_text(start + r'users = [{ name = "ada", password_file = "secrets\new.txt" }]')
    assert load_config(path).sinks[0].users[0].password_file == tmp_path / "secrets" / "new.txt"
    path.write_text(start + r'users = [{ name = "ada", password = "hunter\two" }]')
    with pytest.raises(CcqnetError) as refusal:
        load_config(path)
    assert "hunter" not in str(refusal.value)

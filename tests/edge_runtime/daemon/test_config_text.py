import pytest

from ccqnet.edge_runtime.daemon.config_text import read_toml
from ccqnet.errors import ConfigError


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ("a." * 20_000 + "a = 1", "dotted parts"),
        ('"a" . ' * 20_000 + "a = 1", "dotted parts"),
        ("[" + "a." * 20_000 + "a]", "dotted parts"),
        ("x = { " + "a." * 20_000 + "a = 1 }", "dotted parts"),
        ("x = " + "[" * 5000, "nested"),
        ("x = " + "{ a = " * 300 + "1" + " }" * 300, "nested"),
        ("hop = " + "9" * 5000, "200 characters"),
        ("hop = 0x" + "f" * 9000, "200 characters"),
        ('x = "' + "a" * 5000 + '"', "4096 characters"),
        ("x = [" + "1," * 100_001 + "]", "keys and values"),
        ('x = "' + '\\"' * 100_000, "in quotes"),
        ('x = """' + '\\"""\n' * 20_000, "close each"),
        ("x = '''a", "close each"),
        ("x = 'a", "close each"),
        ('x = ["a"', "close each"),
        ('x = ["a",', "close each"),
    ],
    ids=lambda text: text[:16],
)
def test_what_is_endless_or_never_closed_is_refused_at_its_own_line(tmp_path, typed, words):
    (tmp_path / "c.toml").write_text(f'model = "demo"\n{typed}\n\nthreads = 1\n[[source]]\nname = "a"\n')
    with pytest.raises(ConfigError, match=f"line 2 .*{words}"):
        read_toml(tmp_path / "c.toml")


def test_a_mistake_before_an_excess_is_named_first(tmp_path):
    (tmp_path / "c.toml").write_text("hop = 1,5\n" + "x = [\n" * 20)
    with pytest.raises(ConfigError, match=r"line 1 \(hop\)"):
        read_toml(tmp_path / "c.toml")


def test_dots_and_brackets_in_texts_comments_and_lists_are_no_excess(tmp_path):
    busy = "[{." * 50
    (tmp_path / "c.toml").write_text(f'a = \'{busy}\' # {busy}\nb = """{busy}"""\nc = [{"0.5, " * 50}]')
    assert read_toml(tmp_path / "c.toml") == {"a": busy, "b": busy, "c": [0.5] * 50}

"""NaN, absurd sizes and deep nesting in any TOML file end in one message with place and cause."""

import re
from pathlib import Path

import pytest

from battery.config.loading import load_pack, preset_text
from battery.errors import InputError
from battery.model.cell_file import BUILT_IN, load_cell
from sim.scenario import load_scenario

SCENARIO = """pack = "ebike-10s4p"
duration_s = 1
seed = 1
[initial]
soc = 0.5
capacity_scale = 1.0
[[load]]
at_s = 0
current_a = -1
[[fault]]
kind = "cell_voltage"
module = 1
cell = 1
value = 4
until_s = 1
[[command]]
action = "bypass"
module = 1
"""
FILES = {
    "pack": (preset_text("traction-96"), load_pack),
    "cell": ((BUILT_IN / "a123-lfp.toml").read_text("utf-8"), load_cell),
    "scenario": (SCENARIO, lambda name: load_scenario(Path(name), {})),
}


@pytest.fixture(params=FILES)
def kind(request):
    return request.param


@pytest.fixture
def refusal(tmp_path, kind):
    def run(text):
        (tmp_path / "bad.toml").write_text(text, "utf-8")
        with pytest.raises(InputError) as refused:
            FILES[kind][1](str(tmp_path / "bad.toml"))
        assert re.fullmatch(".{1,500}", str(refused.value))
        return str(refused.value)

    return run


@pytest.mark.parametrize("value", ["nan", "-inf", "1e300"])
def test_no_key_takes_a_number_that_is_not_finite_or_is_absurd(refusal, kind, value):
    text = FILES[kind][0]
    numbers = list(re.finditer(r"(?m)^(\w+) = [\[\s]*(-?\d[\w.-]*)", text))
    assert len(numbers) > 8
    for number in numbers:
        message = refusal(text[: number.start(2)] + value + text[number.end(2) :])
        lines = {text.count("\n", 0, number.start(group)) + 1 for group in (1, 2)}
        assert int(re.search(r"bad.toml:(\d+): ", message)[1]) in lines, message
        assert number[1] in message


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = " + "[" * 5000, "bad.toml:2: is nested more than 16 deep"),
        ("a = " + "{a = " * 5000, "bad.toml:2: is nested more than 16 deep"),
        ("[" + "a." * 5000 + "a]", "bad.toml:2: is nested more than 16 deep"),
        ('"a" . ' * 5000 + "a = 1", "bad.toml:2: is nested more than 16 deep"),
        ('a = """\n' + "]" * 5000 + '"""\nb = ' + "[" * 5000, "bad.toml:4: is nested more than 16 deep"),
        ('a = ["\\"", "#", ' + "[" * 5000, "bad.toml:2: is nested more than 16 deep"),
        ("version = 0x" + "F" * 5000, "bad.toml:2: is not valid TOML: a number has more than 100 digits"),
        ("#" * 1_000_000, "bad.toml: is larger than the limit of 1 MB"),
        ("a =\u00a01", "bad.toml:2: holds the character U+00A0 (no-break space)"),
        ("a = \u201cx\u201d", "bad.toml:2: holds the character U+201C (left double quotation mark)"),
    ],
    ids=["arrays", "tables", "header", "quoted", "after-text", "after-escape", "digits", "size", "space", "quote"],
)
def test_deep_nesting_great_size_and_pasted_characters_are_refused(refusal, text, message):
    assert message in refusal(f"# first\n{text}")


def test_a_huge_unknown_key_gets_a_short_message(refusal, kind):
    assert "is not a known key" in refusal("k" * 100_000 + " = 1\n" + FILES[kind][0])


@pytest.mark.parametrize("kind", ["cell"])
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("temperature_c = [25.0]", f"temperature_c = {list(range(50)) * 100}", "must have at most 50 items"),
        ("version = 1", 'version = "1"', "version is '1', but it must be a number, without quotes"),
    ],
    ids=["long", "quoted"],
)
def test_a_cell_file_is_refused_with_the_cause(refusal, kind, old, new, message):
    assert message in refusal(FILES[kind][0].replace(old, new))

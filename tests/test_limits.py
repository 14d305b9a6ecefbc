"""Input that is too large is refused by counting, and the manual lists each limit."""

import ast
import re
from pathlib import Path

import pytest
from helpers import ROOT, documented_plugin, write_study

import sgpipe
from sgpipe.analysis.results import _MOST_CELLS
from sgpipe.measures.spectrum.zeros import _MOST_ZEROS
from sgpipe.study import resolve, sweeps
from sgpipe.study.plan import plan_file
from sgpipe.study.reference_page import LIMITS, reference_page
from sgpipe.support import limits

pytestmark = pytest.mark.usefixtures("folder")
LONG = {"from": 1, "to": 99_999, "step": 1}


def test_the_table_has_every_limit():
    assert {name for _, name in LIMITS} == {name for name in vars(limits) if name.isupper()} - {"MIN_SITES"}
    assert f"{_MOST_ZEROS} eigenvalues" in (page := reference_page()) and f"{_MOST_CELLS:,} cells" in page


def test_the_table_has_every_use_of_a_limit():
    nodes = (node for path in (ROOT / "sgpipe").rglob("*.py") for node in ast.walk(ast.parse(path.read_text())))
    calls = [node for node in nodes if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("enforce")]
    assert len(calls) > 20
    for _, limit, what, *_ in (call.args for call in calls):
        if ast.unparse(limit) != "max_bytes":  # of a file, which each reader takes from `limits`
            words = set(re.findall(r"\w+", what.value)) - {"or", "more", "this", "these"}
            rows = [text for text, name in LIMITS if f"limits.{name}" == ast.unparse(limit)]
            assert any(words <= set(re.findall(r"\w+", text)) for text in rows), what.value


@pytest.mark.parametrize(
    "keys",
    [
        {"cases": {"many": {"kind": "kink", "parameters": {f"p{i}": LONG for i in range(1000)}}}},
        {"cases": {"many": {"kind": "kink", "position": [LONG] * 1000}}},
        {"spacings": [LONG] * 1000},
        {"plugins": ["mine.py"], "schemes": [{"name": "blend", "theta": LONG, "other": LONG}]},
        {"analyses": {"voltage": {f"p{i}": LONG for i in range(1000)}}},
        {"analyses": {"voltage": {"window": [LONG] * 1000}}},
    ],
    ids=range(6),
)
def test_too_many_values_are_refused_before_any_is_made(monkeypatch, keys):
    Path("mine.py").write_text(documented_plugin().replace('"theta": 0.5', '"theta": 0.5, "other": 1'))
    for module in (sweeps, resolve):
        monkeypatch.setattr(module, "range_values", lambda _: pytest.fail("a range was spelt out"))
    with pytest.raises(sgpipe.InputError, match="but the limit is"):
        plan_file(write_study(**keys))


def test_a_count_beyond_any_float_is_shown():
    with pytest.raises(sgpipe.InputError, match=r"1.00e\+5000 runs"):
        limits.enforce(10**5000, limits.RUNS, "runs", "take fewer")

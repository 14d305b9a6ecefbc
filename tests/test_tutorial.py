import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, command, table


@pytest.mark.slow
def test_the_tutorial_does_what_it_says(folder):
    page = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    for name, language, text in re.findall(r"(?:as `(\S+)`:\n\n)?```(\w*)\n(.*?)```", page, re.DOTALL):
        if name:
            Path(name).write_text(text, encoding="utf-8")
        for program, *words in map(shlex.split, text.splitlines() if language == "sh" else ()):
            subprocess.run([sys.executable, *words], check=True) if program == "python" else command(program, *words)
    assert table("orders").order.values == pytest.approx(2, abs=0.05)
    assert set(table("orders", "short").verdict) == {"unreliable"}
    splits = table("thresholds", "strike")
    assert len(splits) == 2 and splits[["low", "high"]].to_numpy() == pytest.approx(4, abs=0.005)
    said = " ".join(Path("results/strike/.state/summary.txt").read_text(encoding="utf-8").split())
    assert " ".join(re.search(r"```\n(- .*?)```", page, re.DOTALL)[1].split()) in said
    found = table("measures", "strike").query("round == 0")
    strength = found["parameters.a"]
    assert (found.kinks == (strength > 4)).all() and (found.breathers == strength.between(2, 4) | (strength > 6)).all()
    assert {"peak.pdf", "peak.csv"} <= {path.name for path in Path("results/strike/figures").iterdir()}
    assert Path("pair.png").stat().st_size > 10_000

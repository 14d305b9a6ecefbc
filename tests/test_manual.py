"""The manual's recipes work, and its links lead somewhere."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, command, table, tables_only, write_study

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "config/README.md", ROOT / "results/README.md"]


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.slow
def test_each_recipe_is_one_file(folder):
    for part in ("sgpipe", "workflow", "profiles", "tests"):
        shutil.copytree(ROOT / part, folder / "checkout" / part)
    for part in ("Snakefile", "environment.yml", "pyproject.toml"):
        shutil.copy(ROOT / part, folder / "checkout")
    recipes = re.findall(r"```python\n# (\S+)\n(.*?)```", text_of(ROOT / "docs/contributing.md"), re.DOTALL)
    assert len(recipes) == 5
    for name, code in recipes:
        (folder / "checkout" / name).write_text(code, encoding="utf-8")
    x = np.arange(-240, 240) / 10
    Path("wave.json").write_text(str({"x": x.tolist(), "u": (0.1 * np.cos(np.pi * x / 24)).tolist()}).replace("'", '"'))
    cases = {"kind": {"kind": "wave"}, "reader": {"kind": "file", "path": "wave.json"}}
    write_study(schemes="wide", cases=cases, time={"integrator": "rk4", "step": 0.02}, analyses="steepness")
    environment = {**os.environ, "PYTHONPATH": str(folder / "checkout")}
    tables_only(env=environment)
    assert table("orders").order.tolist() == pytest.approx([2, 2], abs=0.05)
    assert table("measures").steepness.values == pytest.approx(0.1 * np.pi / 24, rel=1e-3)
    of_every_scheme = [f"tests/test_{name}.py" for name in ("accuracy", "ends", "schemes", "stepping")]
    assert " passed" in command("pytest", *of_every_scheme, "-k", "wide", cwd="checkout", env=environment).output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    for link in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"```.*?```", "", text_of(page), flags=re.DOTALL)):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert link.startswith("https:") or target.exists(), link
        if anchor and not link.startswith("https:"):
            titles = re.findall(r"(?m)^#+ (.*)", text_of(target))
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles], link

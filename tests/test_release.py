"""What the releases stored stays valid: the same names, fingerprints and fields."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, documented_plugin

from sgpipe.integrators.settings import Time
from sgpipe.runs.execute import execute
from sgpipe.runs.solve import read_run
from sgpipe.runs.spec import RunSpec

PINNED = [json.loads(line) for line in (DATA / "pinned.jsonl").read_text().splitlines()]


@pytest.mark.parametrize(
    "pinned", PINNED, ids=lambda pinned: "{scheme[name]}-{case[kind]}".format_map(pinned["parameters"])
)
def test_fields_move_no_further_than_their_time_error(pinned):
    """If the old fields were wrong, add a correction to runs/identity.py, and pin the new ones."""
    spec = RunSpec.from_json(json.dumps(pinned["parameters"]))
    assert (spec.resolved, spec.fingerprint) == (pinned["parameters"], pinned["fingerprint"])
    run = execute(spec)  # whose search may end at another step
    assert np.abs(run.u.values[-1] - pinned["u"]).max() < pinned["time_error"] + run.attrs.get("time_error", 0) + 1e-13
    same_step = replace(spec, time=Time.read(spec.time.dump() | {"tolerance": None, "step": pinned["time_step"]}))
    assert execute(same_step).u.values[-1] == pytest.approx(pinned["u"], abs=1e-11)


@pytest.mark.parametrize(
    ("scheme", "force", "fingerprint"),
    [
        ("blend", {}, "609a3bf7cf8c686f"),
        ("hirota-copy", {}, "cf3c7b20e1424fe3"),
        ("hirota-copy", {"damping": 0.1}, "f91faaee5f897c43"),
    ],
)
def test_a_plugin_keeps_its_fingerprint(folder, scheme, force, fingerprint):
    """If this changes, an upgrade solves every stored run of a plugin again."""
    copy = "from sgpipe.schemes.hirota import Hirota\nclass Copy(Hirota):\n    name = 'hirota-copy'\n"
    Path("mine.py").write_text(documented_plugin() + copy)
    spec = read_run(scheme, {"kind": "kink"}, 0.5, {"length": 24, "t_end": 1, "force": force}, "mine.py")
    assert spec.code_fingerprint == fingerprint

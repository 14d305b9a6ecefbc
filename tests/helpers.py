import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from sgpipe.analysis.parallel import forget_user_code
from sgpipe.pipeline import jobs
from sgpipe.pipeline.batches import make_batches
from sgpipe.runs.spec import RunSpec
from sgpipe.study import outputs
from sgpipe.study.plan import plan_file
from sgpipe.study.stored_plan import store_plan

ROOT = Path(__file__).parents[1]
DATA = Path(__file__).with_name("data")
REFERENCE = pd.read_csv(DATA / "errors.csv")
CASES = {
    "kink": {"kind": "kink", "velocity": 0.3},
    "breather": {"kind": "breather", "frequency": 0.6},
    "collision": {"kind": "kink-antikink", "velocity": 0.3, "collision_time": 3},
}
SMALL = {
    "schemes": ["finite-difference"],
    "baseline": None,
    "spacings": [0.4, 0.2, 0.1],
    "length": 48,
    "t_end": 2,
    "snapshots": 3,
    "cases": {"kink": CASES["kink"]},
}


def laboratory_solution(case, x, t):
    """The closed forms of CASES, which owe nothing to the package's soliton formula."""
    gamma = 1 / np.sqrt(1 - 0.3**2)
    if case == "kink":
        return 4 * np.arctan(np.exp(gamma * (x - 0.3 * t)))
    if case == "breather":
        return 4 * np.arctan(0.8 / 0.6 * np.sin(0.6 * t) / np.cosh(0.8 * x))
    return 4 * np.arctan(np.sinh(gamma * 0.3 * (t - 3)) / (0.3 * np.cosh(gamma * x)))


def exact_solution(case, frame, x, t):
    big_x, big_t = {"lab": (x, t), "xt-xx": (x + 2 * t, x), "tt-xt": (2 * x - t, t), "characteristic": (x + t, x - t)}[
        frame
    ]
    return np.pi * (frame == "tt-xt") + laboratory_solution(case, big_x, big_t)


def final_error(run, case):
    return np.abs(run.u.values[-1] - exact_solution(case, run.frame, run.x.values, run.t.values[-1])).max()


def lattice_errors(run):
    spec = RunSpec.from_json(run.parameters)
    exact = [spec.method.lattice.soliton(spec.problem.data, run.x.values, t)[0] for t in run.t.values]
    return np.abs(run.u.values - exact).max(axis=1)


def write_study(path="study.yaml", **changes):
    Path(path).write_text(yaml.safe_dump(SMALL | changes, sort_keys=False, allow_unicode=True), encoding="utf-8")
    return Path(path)


def table(name, study="study"):
    return pd.read_csv(f"results/{study}/tables/{name}.csv")


def analyse(study=None, **changes):
    """The workflow's jobs up to the tables, without Snakemake. Returns the resolved study's path."""
    plan = plan_file(study or write_study(**changes))
    resolved = plan.folder / "study.yaml"
    store_plan(plan)
    jobs.resolve(json.dumps(plan.text), str(resolved), str(plan.folder / outputs.PLAN / plan.fingerprint))
    for batch in make_batches(plan):
        assert jobs.solve(batch.order()._replace(timed=False).to_json()) == 0
    jobs.aggregate(str(resolved), "1", "")
    return resolved


def command(*words, succeeds=True, **options):
    """Run `python -m ...`; the result's `output` has both streams."""
    done = subprocess.run([sys.executable, "-m", *map(str, words)], capture_output=True, text=True, **options)
    done.output = done.stdout + done.stderr
    assert (done.returncode == 0) == succeeds, done.output
    return done


def starting_with(code):
    """An environment in which every Python process first runs this code, to act at an exact moment of its work."""
    Path("hook").mkdir(exist_ok=True)
    Path("hook/sitecustomize.py").write_text("import os, signal, sys\n" + code)
    path = os.pathsep.join([str(Path("hook").absolute()), str(ROOT)])
    return {**os.environ, "PYTHONPATH": path, "PYTHONDONTWRITEBYTECODE": "1"}


def edit(name, old, new):
    assert old in Path(name).read_text()
    Path(name).write_text(Path(name).read_text().replace(old, new))
    forget_user_code()


def tables_only(*flags, study="study.yaml", **options):
    return command("sgpipe", "run", study, "--until", "aggregate", *flags, **options)


def run_times(study="study"):
    return {path: path.stat().st_mtime_ns for path in Path(f"results/{study}/runs").rglob("*.nc")}


def documented_plugin():
    return re.search(r"```python\n(.*?)```", (ROOT / "docs" / "extending.md").read_text(), re.DOTALL).group(1)

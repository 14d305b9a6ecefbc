"""`python -m benchmarks.speed [PART ...]`: sgpipe beside its peers, on one thread."""

import logging
import os
import sys

from benchmarks.common import ONE_THREAD


def main() -> None:
    os.environ.update(ONE_THREAD)  # before numpy is imported
    from benchmarks import against_release, checkpoints, fully_discrete, processes, small_runs, solvers, spectrum
    from sgpipe.compiler.native import processor
    from sgpipe.runs.run_file import versions

    parts = {
        "stiff": solvers.stiff_solvers,
        "numpy": solvers.plain_numpy,
        "explicit": solvers.explicit_solvers,
        "forced": solvers.forced_solvers,
        "release": against_release.gauss,
        "collision": small_runs.collision,
        "noise": small_runs.noise,
        "discrete": fully_discrete.strauss_vazquez,
        "spectrum": spectrum.soliton_content,
        "checkpoints": checkpoints.checkpoints,
        "sizes": solvers.cost_per_site,
        "processes": processes.whole_processes,
    }
    logging.getLogger("sgpipe").setLevel(logging.ERROR)
    print(processor()[1], versions())
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()

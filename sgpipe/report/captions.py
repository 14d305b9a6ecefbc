"""The captions of the figures and tables that every study has. A measure's file has the captions of its own."""

FIGURES = {
    "convergence": "Max-norm error of u at the end of the run. Grey lines have the slopes written beside "
    "them. Schemes in other frames solve other equations, so their errors do not compare with the laboratory's.",
    "errors": "Max-norm error of u at the end of the run. Errors in different frames do not compare.",
    "time-convergence": "Time error against the step. It is measured against the reference, or from the distances "
    "between the runs where the space error would hide it, unless the axis calls it estimated.",
    "energy-drift": "Largest relative change of the energy up to each time. The lattice's own energy "
    "judges the time integrator; the continuum energy judges the lattice.",
    "baseline": "The worst error over all snapshots, and the drift of the continuum energy, over those of the "
    "baseline at the same spacing. Below 1 a scheme does better.",
    "work-precision": "Error against the time spent stepping, without compilation, imports, diagnostics or "
    "the error estimate. Times of a few milliseconds are rough, and vary from run to run.",
    "space-time": "The {} over space and time, as a mean over each cell of the picture.",
    "thresholds": "The changes that `find` found. Each bar is a bracket, and may be smaller than its marker. A line "
    "joins changes between the same two answers. Of windows that open and close, it joins only the last change.",
}
ENSEMBLE = "Runs that differ only in their seed are shown as their mean, with its standard error."
UNDRAWN = "Some values are too large to draw; the tables have them."
DISTRIBUTION = "The curves give the share of the seeds that have at most each value."
BRANCHES = "Each leg goes on from the one before it. The markers point in the direction in which they were reached."
BLANK = "A white cell has no value."
WORK = "Under a force, the work that it has done is taken off."
NUMPY = "A scheme marked (numpy) is not compiled, so its time does not compare with that of the others."
UNDERSAMPLED = "The picture is undersampled in time: it misses what happens between the stored snapshots."

TABLES = {
    "measures": "What the study's measures give for each run.",
    "orders": "The order is that of the finest pair of runs that can be trusted. The fit is a line through "
    "the runs that agree with that pair.",
    "by_time": "Errors of u at chosen times, with the order from each run to the next along `axis`.",
    "joint": "Errors and orders as the spacing and the step shrink together.",
    "errors": "Errors of u at the end of each run, with the order between a run and the next coarser one. "
    "The time error is an estimate on the safe side.",
    "drift": "The largest relative change of each invariant. The energy drift judges the time integrator, "
    "since the lattice conserves its own energy exactly. The continuum drift judges the lattice.",
    "baseline": "Each scheme over the baseline, at the same spacing. Below 1 the scheme does better. Judge by the "
    "worst error over all snapshots: the error ratio is that at the end alone, and may swing with the solution.",
    "precision": "The spacing and the stepping time that each scheme needs for a given error.",
    "measure_notes": "Why a measure left a cell empty, or doubts it.",
    "skipped": "Pairings of a scheme and a case that make no sense.",
    "verification": "Checks of each scheme against mathematics, on the definition that was compiled.",
}

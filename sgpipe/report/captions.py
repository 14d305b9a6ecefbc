"""What each kind of figure and table shows. The report and Snakemake's own report share these."""

FIGURES = {
    "convergence": "Max-norm error of u at the end of the run. Grey lines have the slopes written beside "
    "them. Schemes in other frames solve other equations, so their errors do not compare with the laboratory's.",
    "time-convergence": "Time error against the step: measured where the start is an exact lattice "
    "solution, and estimated from a second run otherwise.",
    "energy-drift": "Largest relative change of the energy up to each time. The lattice's own energy (top) "
    "judges the time integrator; the continuum energy (bottom) judges the lattice.",
    "baseline": "Error and drift of the continuum energy, over those of the baseline at the same spacing. "
    "Below 1 a scheme does better.",
    "work-precision": "Error against the time spent stepping, without compilation, imports, diagnostics or "
    "the error estimate. Times of a few milliseconds are rough, and vary from run to run.",
    "space-time": "The field u over space and time, less the vacuum of its frame.",
    "kink-speed": "Position and speed of the kink's centre. The speed is a mean over a twentieth of the run.",
    "departure": "Max-norm distance of u from the reference. The dotted line is the threshold.",
    "dispersion": "Frequency and group velocity of linear waves about the vacuum. The wide grey line is the continuum.",
}

TABLES = {
    "orders": "The order is that of the finest pair of runs that can be trusted. The fit is a line through "
    "the runs that agree with that pair.",
    "errors": "Errors of u at the end of each run, with the order between a run and the next coarser one. "
    "The time error is an estimate on the safe side.",
    "drift": "The largest relative change of each invariant. The energy drift judges the time integrator, "
    "since the lattice conserves its own energy exactly. The continuum drift judges the lattice.",
    "baseline": "Each scheme over the baseline, at the same spacing. Below 1 the scheme does better.",
    "precision": "The spacing and the stepping time that each scheme needs for a given error.",
    "kink_speed": "The mean speed of the kink's centre within each window of time.",
    "departure": "When the error first passes the threshold. Empty if it never does.",
    "skipped": "Pairings of a scheme and a case that make no sense.",
    "verification": "Checks of each scheme against mathematics, on the definition that was compiled.",
}

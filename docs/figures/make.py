"""Redraws this folder from the results of the shipped studies. `make figures` runs those, and then this."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from sgpipe.report import manifest
from sgpipe.report.drawing.layout import drawn, pixels_of, preview
from sgpipe.report.reported_study import ReportedStudy
from sgpipe.report.run_plot import movie_of, opened, run_sheet
from sgpipe.report.sheets import measures
from sgpipe.study.models import FigureSettings
from sgpipe.study.stored_plan import load_plan

HERE, RESULTS = Path(__file__).parent, Path("results")
LARGEST = 400_000  # bytes
COPIES = {
    "convergence": ("default", "convergence"),
    "kink-speed": ("kink-transport", "kink-speed"),
    "dispersion": ("dispersion", "dispersion"),
    "spectrum-drift": ("homoclinic", "spectrum-drift"),
    "departure": ("departure", "departure"),
    "capture": ("capture", "speeds"),
    "pulse": ("pulse", "soliton_content"),
    "junction": ("junction", "voltage"),
    "junction-loop": ("junction", "voltage-2"),
    "impurity": ("impurity", "thresholds"),
    "supratransmission": ("supratransmission", "thresholds"),
}
RIVALS = {"tsuchida-two-component": "integrable", "finite-difference": "ordinary"}


def write(name: str, content: bytes) -> None:
    if len(content) > LARGEST:
        raise SystemExit(f"{name} would have {len(content):,} bytes, which is too large for the repository")
    (HERE / name).write_bytes(content)


def outcome_map() -> bytes:
    study = ReportedStudy(RESULTS / "capture")
    whole = next(measures.sheets(study))
    strips = [
        [replace(panel, title=(f"{kind} lattice: {scheme}",))]
        for scheme, kind in RIVALS.items()
        for panel in whole.panels
        if scheme in panel.title
    ]
    with drawn(replace(whole, strips=strips), FigureSettings.read({"width": "6in"}), pixels=20) as figure:
        return preview(pixels_of(figure))


def kink_runs() -> dict[str, Path]:
    """Each scheme's run on the coarsest lattice."""
    folder = RESULTS / "kink-transport"
    runs = sorted(load_plan(folder).runs, key=lambda run: run.spacing)
    return {run.spec.scheme.name: folder / run.file for run in runs}


def main() -> None:
    for name, (study, figure) in COPIES.items():
        write(f"{name}.png", (RESULTS / study / manifest.PREVIEWS / f"{figure}.png").read_bytes())
    write("outcomes.png", outcome_map())
    files = kink_runs()
    with ExitStack() as stack:
        runs = [stack.enter_context(opened(files[scheme])) for scheme in RIVALS]
        titles = [(f"{kind} lattice: {scheme}",) for scheme, kind in RIVALS.items()]
        movie = movie_of(runs, titles, FigureSettings.read({"width": "6in"}), pixels=14, frames=50)
        picture = preview(pixels_of(stack.enter_context(drawn(run_sheet(runs[1]), FigureSettings()))))
    write("kink.gif", movie)
    write("run.png", picture)


if __name__ == "__main__":
    main()

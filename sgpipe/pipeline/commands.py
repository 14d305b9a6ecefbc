"""The `sgpipe` command."""

import argparse
import math
import os
import re
import shlex
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sgpipe.support.bundled import bundle, shipped_studies
from sgpipe.support.errors import InputError
from sgpipe.support.text import aligned
from sgpipe.version import __version__


def _run(arguments: argparse.Namespace) -> int:
    from sgpipe.pipeline.launch import launch

    return launch(arguments.study, arguments.snakemake_flags)


def _check(arguments: argparse.Namespace) -> int:
    from sgpipe.pipeline.check import check_lines, needs
    from sgpipe.study.plan import plan_file

    plan = plan_file(arguments.study)
    print(*check_lines(plan, arguments.all), sep="\n")
    print(f"\n{arguments.study} is valid:", "\n".join(needs(plan)))
    return 0


def _plot(arguments: argparse.Namespace) -> int:
    from sgpipe.report.run_plot import plot

    print(f"Wrote {plot(arguments.run, arguments.output, arguments.movie)}")
    return 0


def _init(arguments: argparse.Namespace) -> int:
    from sgpipe.study.models import safe_name

    name = safe_name(arguments.name.removesuffix(".yaml"))
    target = Path(f"{name}.yaml")
    template = shipped_studies().get(name.lower(), bundle() / "config" / "template" / "study.yaml")
    copies = {target: template}
    if (plugin := template.with_suffix(".py")).exists():
        copies[Path(plugin.name)] = plugin
    if taken := [copy for copy in copies if os.path.lexists(copy)]:
        raise InputError(f"{taken[0]} exists already; move it away, or give another name")
    for copy, original in copies.items():
        shutil.copyfile(original, copy)
    print(f"Wrote {' and '.join(map(str, copies))}. Run it with: sgpipe run {shlex.quote(str(target))}")
    return 0


def _schemes(arguments: argparse.Namespace) -> int:
    from sgpipe.schemes import registry

    rows = [
        (
            name,
            scheme.frame,
            "exponential" if scheme.order == math.inf else f"{scheme.order:g}" if scheme.order else "",
            "yes" if registry.is_integrable(scheme) else "no",
            "any" if scheme.max_spacing == math.inf else f"< {scheme.max_spacing:.4g}",
            re.sub(r", .*(?=, arXiv)", "", scheme.source),  # a title would not fit
        )
        for name, scheme in registry.available(arguments.plugin).items()
    ]
    print(aligned(("scheme", "frame", "order", "integrable", "spacing", "source"), rows))
    return 0


def _verify(arguments: argparse.Namespace) -> int:
    from sgpipe.schemes import registry
    from sgpipe.verification.checks import verify

    schemes = registry.available(arguments.plugin)
    chosen = [registry.read_scheme(name, schemes)[0] for name in arguments.schemes]
    own = [scheme for scheme in schemes.values() if not registry.is_built_in(scheme)]
    failures = 0
    for scheme in chosen or own or schemes.values():
        checks = verify(scheme)
        failures += sum(check.status == "failed" for check in checks)
        rows = [
            (
                f"  {check.check}",
                {"failed": "FAILED", "not-applicable": "-"}.get(check.status, check.status),
                *("" if value is None else f"{value:.1e}" for value in (check.residual, check.bound)),
                check.detail,
            )
            for check in checks
        ]
        print(aligned((scheme.name.ljust(26), "result", "residual", "bound", ""), rows), end="\n\n", flush=True)
    print(f"{failures} of the checks failed." if failures else "All checks passed.")
    return 1 if failures else 0


def _expand(arguments: argparse.Namespace) -> int:
    import yaml

    from sgpipe.schemes import registry
    from sgpipe.verification.expansion.modified_equation import modified_equation
    from sgpipe.verification.expansion.printing import as_latex, as_text

    try:
        entry = yaml.load(arguments.scheme, yaml.BaseLoader) if "{" in arguments.scheme else arguments.scheme
    except yaml.YAMLError:
        raise InputError("write a scheme with parameters as in a study, such as '{name: mine, theta: 0.5}'") from None
    scheme, given = registry.read_scheme(entry, registry.available(arguments.plugin))
    parameters = registry.read_parameters(scheme, given)
    values = ", ".join(f"{key} = {value:.12g}" for key, value in parameters.items())
    write = as_latex if arguments.latex else as_text
    print(write(modified_equation(scheme, parameters), f"{scheme.name} ({values})" if values else scheme.name))
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("sgpipe", description="Parameter studies of the sine-Gordon equation.")
    parser.add_argument("--version", action="version", version=f"sgpipe {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, action: object, summary: str, **options: Any) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False, **options)
        added.set_defaults(action=action)
        return added

    usage = "sgpipe run STUDY.yaml [--cores N] [Snakemake's own flags]"
    run = command("run", _run, "run a study, on all cores by default; writes ./results/", usage=usage)
    run.add_argument("study", type=Path, metavar="STUDY.yaml")
    examples = "such as --cores 2, --dry-run or --profile slurm"
    run.add_argument("snakemake_flags", nargs=argparse.REMAINDER, help=examples).required = False
    check = command("check", _check, "validate a study, and list its runs and what they need; computes nothing")
    check.add_argument("study", type=Path, metavar="STUDY.yaml")
    check.add_argument("--all", action="store_true", help="list every series of a large study")
    plot = command("plot", _plot, "draw one stored run: its energy density, profiles and invariants")
    plot.add_argument("run", type=Path, metavar="RUN.nc")
    plot.add_argument("--movie", action="store_true", help="write a GIF in place of a figure")
    plot.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="by default named after the run, in this folder"
    )
    init = command("init", _init, "write a commented study file, or a copy of a shipped study")
    init.add_argument("name", nargs="?", default="study", help=f"a new name, or one of: {', '.join(shipped_studies())}")
    schemes = command("schemes", _schemes, "list the schemes")
    verify = command("verify", _verify, "check the mathematics of schemes; exits with 1 if a check fails")
    verify.add_argument("schemes", nargs="*", metavar="SCHEME", help="by default the plugins' schemes, or else all")
    expand = command("expand", _expand, "derive a scheme's modified equation: the leading term of its error")
    expand.add_argument("scheme", metavar="SCHEME", help="a name, or with parameters '{name: mine, theta: 0.5}'")
    expand.add_argument("--latex", action="store_true", help="write LaTeX in place of text")
    for one in (schemes, verify, expand):
        one.add_argument("--plugin", action="append", default=[], type=Path, metavar="FILE", help="a file of schemes")
    return parser


def _study_first(words: list[str]) -> list[str]:
    """Move the study before the flags, so that `run --cores 2 study.yaml` means `run study.yaml --cores 2`."""
    studies = [index for index, word in enumerate(words) if word.endswith((".yaml", ".yml"))]
    if words[:1] == ["run"] and studies and words[1].startswith("-"):
        words.insert(1, words.pop(studies[-1]))
    return words


def dispatch(argv: Sequence[str] | None = None) -> int:
    """Run the command that the words name, and return its exit code."""
    arguments = _parser().parse_args(_study_first(list(sys.argv[1:] if argv is None else argv)))
    try:
        return int(arguments.action(arguments))
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2

"""Whether a kink gets past a place, such as an impurity."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from sgpipe.measures.definition import Options, measure
from sgpipe.measures.kink_speed import follow, require_one_kink
from sgpipe.runs.spec import RunSpec
from sgpipe.support.errors import InputError
from sgpipe.support.validation import Number

Mark = Annotated[Number | None, Field(description="A place x. By default the middle of the domain.")]


def _check(specs: list[RunSpec], options: Options) -> None:
    require_one_kink(specs)
    mark = options["mark"]
    if mark is not None and not any(spec.domain.left <= mark <= spec.domain.right for spec in specs):
        raise InputError(f"{mark:g} is outside the domain", ("mark",))


@measure(takes=("run", "spec"), columns={"passed": "the kink passed"}, check=_check, considers=("force", "ends"))
def passed(run: Any, spec: RunSpec, mark: Mark = None) -> bool | None:
    """Whether the kink ends on the other side of `mark` from where it began, in runs with a winding of ±1."""
    if abs(spec.data.winding) != 1:
        return None
    first, last = follow(run, spec)[[0, -1]] - (spec.domain.middle if mark is None else mark)
    if np.isnan(last):
        raise InputError("at the end, no single kink can be told from other solitons", code="kink-lost")
    if abs(first) < spec.spacing:
        raise InputError("the kink starts on the mark; move `position` or `mark`", code="starts-on-mark")
    return bool(first * last < 0)

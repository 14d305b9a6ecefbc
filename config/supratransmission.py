"""The measure of the study `supratransmission`."""

import json
import math

from sgpipe import measure


@measure
def transmission(run, at=20.0):
    drive = json.loads(run.parameters)["case"]["parameters"]
    # Geniet and Leon's estimate for the continuum is the height of a standing breather of that frequency.
    estimate = 4 * math.acos(drive["frequency"])
    reach = float(abs(run.u.sel(x=at, method="nearest")).max())
    return {"transmits": reach > 1, "reach": reach, "over_estimate": drive["amplitude"] / estimate}

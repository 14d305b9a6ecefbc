"""The measure of the study `supratransmission`."""

import json
import math

from sgpipe import measure


@measure
def transmission(run, at=20.0):
    frequency = json.loads(run.parameters)["case"]["parameters"]["frequency"]
    reach = float(abs(run.u.sel(x=at, method="nearest")).max())
    # Geniet and Leon's estimate for the continuum is the height of a standing breather of that frequency.
    return {"transmits": reach > 1, "reach": reach, "threshold_estimate": 4 * math.acos(frequency)}

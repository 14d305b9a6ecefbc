"""The end of a run, as the start of the next one in a continuation."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sgpipe.continuum.domain import Domain
from sgpipe.continuum.file_data import SampledData, Samples
from sgpipe.continuum.frames import Frame
from sgpipe.continuum.readers.base import DataTable, StoredRun
from sgpipe.continuum.ring import Array
from sgpipe.support.errors import Notice


class Leg(NamedTuple):
    """The place of a run that goes on from another. Both values are part of its name."""

    leg: int  # 1 for the run after the first
    after: str  # the fingerprint of the run before, which stands for all earlier ones too


def drive_jumps(before: str) -> Notice:
    """Say that the drive of this earlier leg does not go on where it stopped."""
    text = (
        f"each leg starts at t = 0, and the drive of {before} is then not where it was at t_end, so its phase jumps; "
        "make t_end a whole number of its periods"
    )
    return Notice("drive-jumps", text, needs_attention=True)


@dataclass(frozen=True, eq=False)
class RunEnd:
    """The field of a run at one time, with the lattice's state if that is known."""

    x: Array
    u: Array
    u_t: Array
    run: StoredRun

    def data(self, frame: Frame, domain: Domain) -> SampledData:
        rows = np.arange(len(self.x))
        source = DataTable({}, rows, "site", run=self.run)
        return SampledData(Samples(Path("the run before"), self.x, self.u, self.u_t, rows, source), frame, domain)

    def to_plain(self) -> dict[str, Any]:
        """Return data that JSON holds without losing a bit."""
        state = None if self.run.state is None else self.run.state.tolist()
        return {"field": [self.x.tolist(), self.u.tolist(), self.u_t.tolist()], **self.run._asdict(), "state": state}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "RunEnd":
        x, u, u_t = np.array(plain["field"])
        state = None if plain["state"] is None else np.array(plain["state"])
        return cls(x, u, u_t, StoredRun(plain["winding"], plain["parameters"], plain["energy"], state))

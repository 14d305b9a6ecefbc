from typing import Any  # bridge

from sgpipe.schemes.definition.lattice import ODD_SITES as ODD_SITES


def needs_odd_sites(lattice: Any) -> bool:
    return lattice.needs_odd_sites

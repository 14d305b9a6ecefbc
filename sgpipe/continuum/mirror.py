from sgpipe.continuum.domain import Mirror as Mirror
from sgpipe.continuum.domain import MirroredData as MirroredData

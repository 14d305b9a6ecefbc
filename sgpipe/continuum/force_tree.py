from sgpipe.continuum.forcing import Forcing as Forcing  # bridge
from sgpipe.continuum.forcing import LinearForce as LinearForce

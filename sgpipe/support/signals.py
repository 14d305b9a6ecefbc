from sgpipe.support.process import STOPS as STOPS
from sgpipe.support.process import handling as handling

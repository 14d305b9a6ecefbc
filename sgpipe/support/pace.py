from sgpipe.support.text import Pace as Pace
from sgpipe.support.text import shown_on_terminal as shown_on_terminal

from sgpipe.continuum.domain import End as End

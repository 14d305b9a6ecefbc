"""Citations that several schemes share."""

TSUCHIDA = (
    "T. Tsuchida, Integrable semi-discretizations of the sine-Gordon equation in non-characteristic "
    "coordinates, arXiv:2512.22919"
)

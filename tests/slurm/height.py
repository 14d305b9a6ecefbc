from sgpipe import measure


@measure
def height(run):
    """The largest value of the field."""
    return float(run.u.max())

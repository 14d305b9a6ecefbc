from sgpipe.runs.older_releases import stale_levels as stale_levels  # a bridge

from sgpipe.pipeline.folder import has_locks as has_locks  # a bridge
from sgpipe.pipeline.folder import lock_study as lock_study

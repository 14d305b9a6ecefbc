from sgpipe.pipeline.batch_job import Invocation as Invocation  # a bridge

from pathlib import Path

from sgpipe.files import write_text
from sgpipe.jobs import write_marker

job = globals()["snakemake"]
write_text(Path(job.output.study), job.params.text)
write_marker(Path(job.output.marker))

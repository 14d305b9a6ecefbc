# Needs the extra `slurm` of the package. docs/cluster.md says how to adapt it.
executor: slurm
jobs: 100
retries: 2          # each retry asks for twice the memory and four times the time
keep-going: true
latency-wait: 60    # a shared file system can be slow to show a new file
cores: 4            # no submission takes more

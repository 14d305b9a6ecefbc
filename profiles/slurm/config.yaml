# Needs the extra `slurm` of the package. docs/cluster.md says how to adapt it.
executor: slurm
jobs: 100
retries: 2          # the first two each ask for twice the memory and four times the time; later ones for no more
keep-going: true
latency-wait: 60    # a shared file system can be slow to show a new file
cores: 4            # no submission takes more

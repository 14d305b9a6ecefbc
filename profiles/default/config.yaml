# Snakemake applies this to every run of the workflow.
scheduler: greedy  # the default one takes most of a second for each job of a large sweep
quiet: [rules, host, reason]

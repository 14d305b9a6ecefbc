# Solve the runs of one batch that are not there yet. The runs are no outputs, since Snakemake
# deletes those whenever a rule or its parameters change. The order is a resource, since as a
# parameter it would have the job run again after any edit to a measure.
rule solve:
    input:
        study.claim,
    output:
        study.path(outputs.BATCHES, "{batch}"),
    log:
        study.path("logs/solve/{batch}.log"),
    priority: study.priority
    conda:
        "../../environment.yml"
    resources:
        python=sys.executable,
        mem_mb=study.memory,
        runtime=study.minutes,
        attempt=lambda wildcards, attempt: attempt,
        order=study.order,
    shell:
        job("solve - {resources.attempt} {output:q} < {resources.order:q}")


# One run that is asked for by its file's name.
rule solve_one:
    input:
        study.claim,
        study.if_outdated,
    output:
        update(study.path("{run}")),
    log:
        study.path("logs/{run}.log"),
    conda:
        "../../environment.yml"
    resources:
        python=sys.executable,
        mem_mb=study.memory,
        runtime=study.minutes,
        attempt=lambda wildcards, attempt: attempt,
        order=study.order,
    shell:
        job("solve - {resources.attempt} < {resources.order:q}")

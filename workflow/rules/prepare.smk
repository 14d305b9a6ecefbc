# Write the study with every default filled in. The marker tells later stages which stored plan to read.
rule resolve:
    input:
        study.claim,
    output:
        # It may be the very file that is being run, so it is never deleted beforehand.
        study=update(study.path(outputs.STUDY)),
        marker=study.plan_marker,
    log:
        study.path("logs/resolve.log"),
    localrule: True
    conda:
        "../../environment.yml"
    resources:
        python=sys.executable,
    params:
        order=study.schedule.resolve_order,
    # Not `script:`, which fails if the path to Python holds a space.
    shell:
        job("resolve - {output.study:q} {output.marker:q} < {params.order:q}")


# Check the schemes against mathematics.
rule verify:
    input:
        study.claim,
        study.sources("schemes", "compiler", "integrators", "verification"),
    output:
        study.path(outputs.VERIFICATION),
    log:
        study.path("logs/verify/{digest}.log"),
    conda:
        "../../environment.yml"
    resources:
        python=sys.executable,
        mem_mb=study.verify_memory,
        runtime=study.verify_minutes,
    params:
        order=study.schedule.verify_order,
    shell:
        job("verify - {output:q} < {params.order:q}")

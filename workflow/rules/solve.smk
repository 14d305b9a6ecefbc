rule solve:
    """One scheme on one case at one spacing; or a spectral reference. It sees only its own parameters."""
    input:
        study.run_inputs,
    output:
        study.path("{folder}/{case}/{run}.nc"),
    log:
        study.path("logs/{folder}/{case}/{run}.log"),
    group:
        study.run_group
    conda:
        "../../environment.yml"
    resources:
        mem_mb=study.run_memory,
        runtime=study.run_minutes,
    params:
        spec=study.run_spec,
        fingerprint=study.run_fingerprint,
    shell:
        "{sys.executable:q} -m sgpipe.jobs solve {params.spec:q} {output:q} {wildcards.folder:q} >&2 2> {log:q}"

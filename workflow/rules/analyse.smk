# Reduce every run with dask, and write the tables.
rule aggregate:
    input:
        study.claim,
        study.plan_marker,
        study.batch_markers,
        study.table_sources,
        study=study.path(outputs.STUDY),
        checks=study.schedule.verification,
    output:
        report(study.tables("csv"), caption="../report/table.rst", category="Tables"),
        study.tables("tex"),
        study.path(outputs.SUMMARY),
    log:
        study.path("logs/aggregate.log"),
    conda:
        "../../environment.yml"
    threads: 8
    resources:
        python=sys.executable,
        mem_mb=study.analysis_memory,
        runtime=study.analysis_minutes,
    params:
        scheduler=study.dask_scheduler,
    shell:
        job("aggregate {input.study:q} {threads} :{params.scheduler:q} {input.checks:q}")


# Draw the figures, and write the page. The folder figures/ is no output, since it may hold files of the user's.
rule figures:
    input:
        study.claim,
        study.tables("csv"),
        study.sources("report"),
        study=study.path(outputs.STUDY),
    output:
        report(study.path(outputs.REPORT), caption="../report/page.rst", category="Report"),
        study.path(outputs.TERMINAL_SUMMARY),
        previews=report(
            directory(study.path(manifest.PREVIEWS)),
            patterns=["{name}.png"],
            caption="../report/figure.rst",
            category="Figures",
        ),
    log:
        study.path("logs/figures.log"),
    conda:
        "../../environment.yml"
    threads: 4
    resources:
        python=sys.executable,
        mem_mb=study.analysis_memory,
        runtime=study.analysis_minutes,
    shell:
        job("figures {input.study:q} {threads}")

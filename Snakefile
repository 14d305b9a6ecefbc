# Run a study of the sine-Gordon equation:
#
#     snakemake --cores N [--configfile STUDY.yaml]
#
# There is no configfile directive, since Snakemake would merge its cases into a user's study.
# Without a study of the user's, config/config.yaml runs.

import sys

from sgpipe.pipeline.workflow import job, study_workflow
from sgpipe.report import manifest
from sgpipe.study import outputs

study = study_workflow(config, workflow, workflow.snakefile)


report: "workflow/report/workflow.rst"


wildcard_constraints:
    batch="N[0-9]+-[0-9a-f]+",
    run="(runs/[^/]+|references)/[^/]+/N[^/]+[.]nc",
    digest="[0-9a-f]+",


rule all:
    default_target: True
    input:
        study.results,


include: "workflow/rules/prepare.smk"
include: "workflow/rules/solve.smk"
include: "workflow/rules/analyse.smk"


onsuccess:
    study.print_summary()

"""The names of what a study writes, under results/<name>/."""

STUDY = "study.yaml"
SUMMARY = "summary.nc"
REPORT = "report.html"
OUTDATED_REPORT = "report-outdated.html"
FIGURES = "figures"
RECORDS = "records"  # the results under `keep: measures`
STATE = ".state"
RECORD_CACHE = f"{STATE}/records"  # what was made of the run files
SCRATCH = f"{STATE}/scratch"  # under `keep: measures`, a long run until it is measured
SEARCH = STATE + "/searches/{name}.json"  # the value and the round of each run that a search has added
ORDERS = f"{STATE}/orders"  # the stored plan, and what each job is to do
PLAN = f"{STATE}/plan"  # holds one marker, named after the current plan
BATCHES = f"{STATE}/batches"  # a marker for each batch that is solved
PROGRESS = f"{STATE}/progress"
INVOCATION = f"{STATE}/invocation.json"
MEASURE_RAISED = f"{STATE}/measure-raised"
ORIGIN = f"{STATE}/origin"
VERIFICATION = STATE + "/verification/{digest}.json"
FIGURE_INDEX = f"{STATE}/figures.json"
TERMINAL_SUMMARY = f"{STATE}/summary.txt"

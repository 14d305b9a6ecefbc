"""The names of what a study writes, under results/<name>/."""

STUDY = "study.yaml"
SUMMARY = "summary.nc"
REPORT = "report.html"
OUTDATED_REPORT = "report-outdated.html"
FIGURES = "figures"
STATE = ".state"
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

"""The logger plugin through which `sgpipe run` follows Snakemake: one line of progress, and what goes wrong."""

import logging
import sys
import threading
import time

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent, logger_plugin_module_prefix
from snakemake_interface_logger_plugins.registry import LoggerPluginRegistry

from sgpipe.pipeline.progress import StudyProgress
from sgpipe.pipeline.workflow import PlannedWorkflow, starts
from sgpipe.support.text import count, duration

_SECONDS_BETWEEN_LINES = 10  # where the output is no terminal
_STAGES = {"verify": "checking the schemes", "aggregate": "making the tables", "figures": "drawing the report"}


def register() -> str:
    """Register this plugin with Snakemake, and return its name for `--logger`."""
    LoggerPluginRegistry().register_plugin(f"{logger_plugin_module_prefix}sgpipe", sys.modules[__name__])
    return "sgpipe"


class LogHandler(LogHandlerBase):
    """Shows the progress of a study in place of Snakemake's own messages. Snakemake requires this name."""

    writes_to_stream = has_filter = has_formatter = True
    writes_to_file = needs_rulegraph = False

    def __post_init__(self) -> None:
        self._in_place, self._open_width = sys.stderr.isatty(), 0
        self._started = self._shown = time.monotonic()
        self._stage, self._has_failed = "", False
        self._progress: StudyProgress | None = None
        self._over = threading.Event()
        self._study: PlannedWorkflow | None = None
        starts.addHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        event = getattr(record, "event", None)
        if record.name == starts.name:
            self._study = vars(record)["study"]
        elif event == LogEvent.RUN_INFO and self._study and not self._progress:
            self._begin(self._study)
        elif event == LogEvent.JOB_INFO:
            self._stage = _STAGES.get(getattr(record, "rule_name", ""), "")
        elif hasattr(record, "tells_of_failure"):  # from the FailureReporter
            self._say(record.getMessage())
        elif event in (LogEvent.JOB_ERROR, LogEvent.GROUP_ERROR):
            self._has_failed = True
        elif self._has_failed or getattr(record, "exception", "") == "RuleException":
            return  # the job has said what went wrong; Snakemake would add its command, and that it gives up
        elif record.levelno >= logging.WARNING:
            self._say(record.getMessage())

    def _begin(self, workflow: PlannedWorkflow) -> None:
        plan = workflow.plan
        skipped = f", {count(len(plan.skipped), 'pairing')} skipped" if plan.skipped else ""
        references = f" and {len(plan.references):,} for reference" if plan.references else ""
        self._say(f"{plan.name}: {count(len(plan.runs), 'run')}{references}{skipped}; logs in {plan.folder / 'logs'}")
        self._progress = StudyProgress(plan.folder.absolute(), workflow.batches)
        workflow.before_summary = self.close
        threading.Thread(target=self._follow, daemon=True).start()

    def _follow(self) -> None:
        """Keep the line of progress up to date, in a thread of its own."""
        while not self._over.wait(0.5 if self._in_place else 2):
            with self.lock or threading.RLock():
                line = self._line()
                if self._in_place and not self._over.is_set():
                    print(f"\r{line:{self._open_width}}", end="", file=sys.stderr, flush=True)
                    self._open_width = len(line)
                elif time.monotonic() - self._shown > _SECONDS_BETWEEN_LINES:
                    self._say(line)

    def _line(self) -> str:
        assert self._progress
        line = f"After {duration(time.monotonic() - self._started)}: {self._progress.line()}"
        return f"{line}; {self._stage}" if self._stage and not self._progress.missing else line

    def _say(self, text: str) -> None:
        if self._open_width:  # wipe the line of progress first
            text = f"\r{'':{self._open_width}}\r{text}"
        print(text, file=sys.stderr, flush=True)
        self._open_width, self._shown = 0, time.monotonic()

    def close(self) -> None:
        with self.lock or threading.RLock():
            if self._progress and not self._over.is_set():
                self._over.set()
                self._stage = ""
                self._say(self._line())
        super().close()

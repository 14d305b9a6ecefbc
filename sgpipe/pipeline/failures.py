"""Saying in one sentence why a job failed, with the queue's own words.

Snakemake's account of a failed job is a page long, and is hidden along with the rules by `quiet`. So this listens to
Snakemake's logger and adds the sentence there, from where it reaches every display and Snakemake's log file.
"""

import logging
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

from snakemake_interface_logger_plugins.common import LogEvent

from sgpipe.support import files

_STATES = {"TIMEOUT": "reached its time limit", "OUT_OF_MEMORY": "ran out of memory"}
# What Snakemake and its Slurm plugin put around the reason.
_WRAPPING = re.compile(
    r"^SLURM sbatch failed. The error message was '|'\.\s+sbatch call:.*|^Job submission failed with exception: "
    r"|sbatch: error: |Detailed failure reason unavailable.*|For further error details.*",
    re.DOTALL,
)


class FailureReporter(logging.Filter):
    """Reports the failed jobs of the study in `folder`, each of which is tried again `retries` times."""

    def __init__(self, logger: logging.Logger, folder: Path, retries: int) -> None:
        super().__init__()
        self._logger, self._folder, self._retries = logger, folder, retries
        self._failures: Counter[Path] = Counter()  # of each job, by its log
        self._refusals: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        event, details = getattr(record, "event", None), vars(record)
        if event == LogEvent.JOB_ERROR and details["log"] and Path(details["log"][0]).is_relative_to(self._folder):
            log, *queue_logs = (Path(path) for path in details["log"] if path)
            job, message = f"A job `{details['rule_name']}`", details["rule_msg"] or ""
            if message and not details["aux"].get("external_jobid") and not queue_logs:
                self._report_refusal(job, message, log)
            else:
                self._report_failure(job, message, log, queue_logs)
        elif event == LogEvent.GROUP_ERROR and details["aux_logs"]:  # Snakemake passes on no reason for a group
            self._say(f"A group of jobs did not finish; see {', '.join(details['aux_logs'])}")
        # The Slurm plugin logs a traceback for a mistyped account, and then fails the job with the same words.
        return not (record.exc_info and record.funcName == "run_job")

    def _report_refusal(self, job: str, message: str, log: Path) -> None:
        """Say why the queue did not take a job. It will say the same of many others, so once is enough."""
        with suppress(OSError):
            files.write_text(log, f"{message}\n")
        if (reason := _reason(message)) not in self._refusals:
            self._refusals.add(reason)
            self._say(f"{job} could not be submitted: {reason}; see {log}")

    def _report_failure(self, job: str, message: str, log: Path, queue_logs: list[Path]) -> None:
        self._failures[log] += 1
        limit = next((words for state, words in _STATES.items() if f"'{state}'" in message), None)
        reason = None if limit else _first_error(queue_logs) or _reason(message)
        text = f"{job} {limit or 'did not finish'}" + (f": {reason}" if reason else "")
        if self._failures[log] <= self._retries:  # which will start its own log anew
            text, logs = f"{text}; retry {self._failures[log]} of {self._retries} follows", queue_logs
        else:
            logs = [log, *queue_logs] if _text_of(log) or not queue_logs else queue_logs
        self._say(f"{text}; see {', '.join(map(_short, logs))}" if logs else text)

    def _say(self, text: str) -> None:
        self._logger.error(text, extra={"tells_of_failure": True})


def _reason(message: str) -> str:
    """Return the queue's reason from an executor's message, on one line."""
    text = _WRAPPING.sub("", message.replace("\nsbatch: error: ", "; "))
    return " ".join(text.split()).rstrip(".")


def _first_error(logs: list[Path]) -> str | None:
    """Return what a job or Slurm has said in the queue's logs. A local job says that on the terminal."""
    found = re.search(r"(?m)^(?:slurmstepd\S*: )?error: (.*)", "".join(map(_text_of, logs)))
    return found[1] if found else None


def _text_of(log: Path) -> str:
    try:
        return log.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


def _short(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)

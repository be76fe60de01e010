"""What each batch queue needs beyond what dask-jobqueue writes for it."""

import math
import re
import shlex
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ....kernels.errors import InputError
from ...study.cluster import size_bytes, walltime_seconds

Keywords = dict[str, Any]


class Queue(NamedTuple):
    """A batch system.

    `adapt` changes the keywords of its cluster class, given the study's `cluster` settings and the
    site's section of jobqueue.yaml. `status_command` is given a job's id. It prints nothing, or
    something that matches `ended`, once that job is never going to run a worker again.
    """

    adapt: Callable[[Keywords, Mapping[str, Any], Mapping[str, Any]], None] = lambda *_: None
    status_command: str | None = None
    ended: str = "(?!)"


def _directives(keywords: Keywords, site: Mapping[str, Any]) -> Any:
    given = keywords.get("job_extra_directives")
    return (site.get("job_extra_directives") or site.get("job_extra")) if given is None else given


def _account_is_project(keywords: Keywords, *_: object) -> None:
    if "account" in keywords:
        keywords.setdefault("project", keywords.pop("account"))


def _sge(keywords: Keywords, settings: Mapping[str, Any], site: Mapping[str, Any]) -> None:
    """Ask for the cores and the memory, unless the user or the site already does."""
    _account_is_project(keywords)
    lines = list(_directives(keywords, site) or [])
    given = " ".join([*lines, keywords.get("resource_spec") or site.get("resource_spec") or ""])
    cores, ours = keywords["cores"], []
    if cores > 1 and not re.search(r"(^| )-pe ", given):
        ours.append(f"-pe {settings.get('parallel_environment') or 'smp'} {cores}")
    if not re.search(r"(mem\w*|h_data|h_rss|_free)=", given):
        per_core = math.ceil(size_bytes(keywords["memory"]) / cores / 2**20)  # SGE counts per slot
        ours.append(f"-l {settings.get('memory_resource') or 'mem_free'}={per_core}M")
    if not re.search(r"(^| )-S ", given):
        ours.append("-S /bin/bash")  # SGE ignores the script's first line, and may start csh
    keywords["job_extra_directives"] = ours + lines


def _lsf(keywords: Keywords, settings: Mapping[str, Any], _: Mapping[str, Any]) -> None:
    _account_is_project(keywords)
    if "walltime" not in settings["options"]:
        hours, minutes = divmod(math.ceil(walltime_seconds(keywords["walltime"]) / 60), 60)
        keywords["walltime"] = f"{hours:02}:{minutes:02}"


def _htcondor(keywords: Keywords, _: Mapping[str, Any], site: Mapping[str, Any]) -> None:
    if "queue" in keywords:
        raise InputError("cluster.queue means nothing to HTCondor: leave it out")
    keywords.setdefault("disk", site.get("disk") or "1GB")
    commands = {"allowed_execute_duration": walltime_seconds(keywords.pop("walltime"))}
    if "account" in keywords:
        commands["accounting_group"] = keywords.pop("account")
    given = _directives(keywords, site) or {}
    keywords["job_extra_directives"] = commands | (
        dict(given) if isinstance(given, Mapping) else dict(map(_submit_command, given))
    )
    prologue = keywords.get("job_script_prologue", site.get("job_script_prologue")) or []
    keywords["job_script_prologue"] = [_on_one_line("\n".join(prologue))] if prologue else []


def _on_one_line(script: str) -> str:
    """Return a command that runs a script, for a submit file, where `$` can start a macro."""
    escaped = script.replace("\\", "\\\\").replace("\n", "\\n")
    return f'eval "$(printf %b {shlex.quote(escaped)})"'.replace("$", "$(DOLLAR)")


def _submit_command(line: str) -> tuple[str, Any]:
    key, equals, value = line.partition("=")
    if not equals:
        raise InputError(
            f"cluster.job_extra_directives for HTCondor must be key = value, not {line!r}"
        )
    return key.strip(), value.strip()


# By the name of the job class's section in jobqueue.yaml.
QUEUES = {
    "slurm": Queue(
        status_command="squeue --noheader '--format=%T (%r)' --jobs",
        ended="^(COMPLETED|CANCELLED|FAILED|TIMEOUT|OUT_OF_MEMORY|NODE_FAIL)",
    ),
    "pbs": Queue(status_command="qstat", ended=r"\s[CF]\s+\S+\s*$"),
    "sge": Queue(_sge, "qstat -j", "^error reason"),
    "lsf": Queue(_lsf, "bjobs -noheader -o stat", r"\b(DONE|EXIT)\b|is not found"),
    "htcondor": Queue(_htcondor, "condor_q -format 'JobStatus %d' JobStatus", "JobStatus [345]"),
    "moab": Queue(status_command="checkjob", ended="^State: *(Completed|Removed)"),
    "oar": Queue(_account_is_project, "oarstat -s -j", "Terminated|Error"),
}

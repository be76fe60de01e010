"""Workers as jobs in a batch queue, with job scripts from dask-jobqueue."""

import contextlib
import importlib.util
import logging
import math
import pkgutil
import re
import shlex
import shutil
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Security

from ....kernels.errors import InputError
from ...study.cluster import size_bytes, walltime_seconds
from ..progress import Progress
from .connection import LOOPBACK, Connection, Demand, megabytes, read_security
from .dask_setup import WORKER_CONFIG, starting_dask
from .queues import QUEUES, Keywords, Queue
from .scaler import Scaler, call

_PASSED_ON = (
    *("cores", "memory", "walltime", "queue", "account", "interface", "log_directory"),
    *("job_script_prologue", "job_extra_directives"),
)
_RETIREMENT_MARGIN = 300  # seconds before the walltime, at most


@contextlib.contextmanager
def queue_cluster(
    settings: Mapping[str, Any], demand: Demand, progress: Progress
) -> Iterator[Connection]:
    """Yield a connection whose jobs are on their way. Leaving cancels every job."""
    cluster_class = find_class(settings)
    submit = shlex.split(cluster_class.job_cls.submit_command)[0]
    if not shutil.which(submit):
        raise InputError(f"cluster={settings['kind']} needs `{submit}`, which is not on the PATH")
    keywords = cluster_keywords(cluster_class, settings, read_security(settings))
    per_job = keywords["processes"]
    _check_memory(keywords["memory"], per_job, demand)
    jobs = max(1, min(settings["max_jobs"], math.ceil(demand.workers / per_job)))
    with contextlib.ExitStack() as stack:
        with starting_dask():
            cluster = stack.enter_context(_start(cluster_class, keywords, settings["kind"]))
            client = stack.enter_context(Client(cluster, set_as_default=False))
        awaited = f"the first of {jobs} jobs" if jobs > 1 else "a job"
        progress.say(f"Waiting in the {settings['kind']} queue for {awaited}")
        scaler = Scaler(cluster, _queue_of(cluster_class), settings, jobs, progress.say)
        stack.enter_context(scaler)
        yield Connection(
            client,
            min(demand.workers, jobs * per_job),
            memory_setting="cluster.memory, which a job's cluster.cores workers share",
            awaited=scaler.awaited,
            check=scaler.check,
        )


def find_class(settings: Mapping[str, Any]) -> Any:
    """Return the cluster class that the settings name."""
    if not importlib.util.find_spec("dask_jobqueue"):
        raise InputError(
            f"cluster={settings['kind']} needs the jobqueue extra: pip install dask-jobqueue"
        )
    with starting_dask():
        importlib.import_module("dask_jobqueue")
    try:
        cluster_class = pkgutil.resolve_name(str(settings["_target_"]))
        cluster_class.job_cls.submit_command.split()
    except (ImportError, ValueError, AttributeError):
        raise InputError(
            f"cluster._target_ {settings['_target_']!r} is not a cluster class of dask-jobqueue"
        ) from None
    return cluster_class


def cluster_keywords(
    cluster_class: Any, settings: Mapping[str, Any], security: Security | None
) -> Keywords:
    """Return the keywords for the cluster class.

    dask-jobqueue reads the site's jobqueue.yaml only for keywords that it is not given. So those
    that we add to start from the site's values.
    """
    keywords = {key: settings[key] for key in _PASSED_ON if settings.get(key) is not None}
    keywords |= {"job_name": "arqcube", "security": security, "silence_logs": logging.CRITICAL}
    keywords |= settings["options"]
    keywords.setdefault("processes", keywords["cores"])
    if keywords.get("log_directory"):
        keywords["log_directory"] = str(Path(keywords["log_directory"]).expanduser())
    if security and not all(_tls_files(security)):
        raise InputError("cluster.tls needs all of ca_file, cert and key")
    section = keywords.get("config_name") or cluster_class.job_cls.config_name
    with starting_dask():
        site = _underscored(dask.config.get(f"jobqueue.{section}", {}))
        python = keywords.get("python") or site.get("python") or shlex.quote(sys.executable)
        keywords["python"] = f"env {' '.join(_worker_environment())} {python}"
        keywords["worker_extra_args"] = [
            *_worker_arguments(settings),
            *_words(site.get("worker_extra_args") or site.get("extra")),
            *_words(keywords.get("worker_extra_args")),
        ]
        keywords["scheduler_options"] = _scheduler_options(keywords, settings, site)
        if settings["host"] == LOOPBACK:
            keywords["interface"] = ""  # a worker takes a host or an interface, but not both
        _queue_of(cluster_class).adapt(keywords, settings, site)
    keywords["job_cls"] = _job_class(keywords.get("job_cls") or cluster_class.job_cls, keywords)
    return keywords


def _queue_of(cluster_class: Any) -> Queue:
    names = (vars(parent).get("config_name") for parent in cluster_class.job_cls.__mro__)
    return next((QUEUES[name] for name in names if name in QUEUES), Queue())


def _underscored(options: Mapping[str, Any] | None) -> Keywords:
    return {key.replace("-", "_"): value for key, value in (options or {}).items()}


def _words(arguments: Any) -> list[Any]:
    return [arguments] if isinstance(arguments, str) else list(arguments or [])


def _tls_files(security: Security) -> list[Any]:
    files = security.get_tls_config_for_role("worker")
    return [files[key] for key in ("ca_file", "cert", "key")]


def _worker_environment() -> Iterator[str]:
    yield "PYTHONSAFEPATH=1"  # `python -m` would import a user's signal.py from the job's folder
    for key, value in WORKER_CONFIG.items():
        yield f"DASK_{key.upper().replace('.', '__').replace('-', '_')}={value}"


def _worker_arguments(settings: Mapping[str, Any]) -> list[str]:
    # Dask adds a random time within the stagger, so that workers do not all leave at once.
    walltime = walltime_seconds(settings["walltime"])
    margin = min(_RETIREMENT_MARGIN, walltime // 4)
    arguments = ["--lifetime", f"{walltime - margin}s", "--lifetime-stagger", f"{margin // 3}s"]
    arguments += ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    return arguments + ["--host", LOOPBACK] * (settings["host"] == LOOPBACK)


def _scheduler_options(
    keywords: Keywords, settings: Mapping[str, Any], site: Mapping[str, Any]
) -> Keywords:
    options = _underscored(site.get("scheduler_options"))
    if settings["host"] or settings["interface"]:
        options = {key: value for key, value in options.items() if key not in ("host", "interface")}
    if settings["host"]:
        options["host"] = settings["host"]
    options |= _underscored(keywords.get("scheduler_options"))
    if "dashboard_address" in options:
        return options
    return {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0", **options}


def _job_class(base: Any, keywords: Keywords) -> Any:
    security = keywords["security"]
    files = _tls_files(security) if isinstance(security, Security) else []
    named = [key for key in ("queue", "account") if key in keywords]

    class Job(base):  # type: ignore[misc]
        _command_template: str
        job_header: str
        cancel_command: str
        cluster_options: tuple[str, ...] = ()  # with which the queue's commands find this job

        def __init__(self, *arguments: Any, **options: Any) -> None:
            super().__init__(*arguments, **options)
            # dask-jobqueue quotes no path, and one with a space would fall apart.
            for file in set(files):
                self._command_template = re.sub(
                    rf"(?<= ){re.escape(file)}(?= |$)",
                    lambda found: shlex.quote(found[0]),
                    self._command_template,
                )
            if self.job_header and " " in (folder := self.log_directory or ""):
                log = rf"(?m)^(#\S+ -[eo]) ({re.escape(folder)}/.*)$"
                self.job_header = re.sub(log, r'\1 "\2"', self.job_header)

        def _job_id_from_submit_output(self, out: str) -> Any:
            if elsewhere := re.search(r"(?m)(?:batch job \d+ on cluster |^\d+;)(\S+)", out):
                self.cluster_options = (f"--clusters={elsewhere[1]}",)
                self.cancel_command += f" {shlex.join(self.cluster_options)}"
            # A site's greeting may hold a number, and dask-jobqueue takes the first.
            found = re.search(r"(?:batch job |Job <|Your job )(\d+)", out)
            return found[1] if found else super()._job_id_from_submit_output(out)

        @staticmethod
        async def _call(command: list[str], *, shell: bool = False) -> str:
            if shell:  # LSF's, which would throw away the reason for a refusal
                command = ["/bin/sh", "-c", command[0].removesuffix(" 2> /dev/null")]
            return await call(command, named)

    return Job


def _check_memory(memory: object, workers: int, demand: Demand) -> None:
    if size_bytes(memory) / workers < demand.base_bytes:
        raise InputError(
            f"cluster.memory={memory} is too little memory for a job's {workers} "
            f"worker{'s' * (workers > 1)}: each takes about {megabytes(demand.base_bytes)} before "
            f"it computes anything. Raise cluster.memory to "
            f"{megabytes(workers * demand.worker_bytes)} or more"
            + ", or lower cluster.cores"
            * (workers > 1)
        )


def _start(cluster_class: Any, keywords: Keywords, kind: str) -> Any:
    try:
        return cluster_class(**keywords)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"cluster={kind}: {str(error).splitlines()[0]}") from None

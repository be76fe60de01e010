"""The job scripts, as each queue would get them."""

import re
import shlex
import subprocess
from pathlib import Path

import dask
import pytest
from stores import study

from arqcube.kernels import InputError
from arqcube.pipeline import load_study, run_study
from arqcube.pipeline.execution.clusters import jobqueue
from arqcube.pipeline.execution.clusters.connection import read_security
from arqcube.pipeline.execution.clusters.queues import QUEUES

pytestmark = pytest.mark.filterwarnings("ignore:OAR Job memory")

JOB = [
    "cluster.cores=4",
    "cluster.memory=8GiB",
    "cluster.walltime=1-02:00:30",
    "cluster.account=07",
]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def keywords_of(*overrides, **changes):
    settings = load_study(study(**changes), overrides).cluster
    return jobqueue.cluster_keywords(
        jobqueue.find_class(settings), settings, read_security(settings)
    )


def script_of(*overrides, **changes):
    keywords = keywords_of(*overrides, **changes)
    del keywords["scheduler_options"], keywords["silence_logs"]
    return keywords.pop("job_cls")("tcp://127.0.0.1:1", "name", **keywords).job_script()


@pytest.mark.parametrize(
    ("kind", "prefix", "lines"),
    [
        ("slurm", "#SBATCH ", ["--cpus-per-task=4", "--mem=8G", "-t 26:00:30", "-A 07"]),
        ("pbs", "#PBS ", ["-l select=1:ncpus=4:mem=8192MB", "-l walltime=26:00:30", "-A 07"]),
        ("moab", "#PBS ", ["-l select=1:ncpus=4:mem=8192MB", "-l walltime=26:00:30", "-A 07"]),
        ("sge", "#$ ", ["-pe smp 4", "-l mem_free=2048M", "-l h_rt=26:00:30", "-P 07"]),
        ("lsf", "#BSUB ", ["-n 4", '-R "span[hosts=1]"', "-M 8589935", "-W 26:01", '-P "07"']),
        ("oar", "#OAR ", ["-l /nodes=1/core=4,walltime=26:00:30", "--project 07"]),
        (
            "htcondor",
            "",
            [
                *("MY.DaskWorkerCores = 4", f"MY.DaskWorkerMemory = {8 << 30}"),
                *("MY.DaskWorkerDisk = 1000000000", "allowed_execute_duration = 93630"),
                "accounting_group = 07",
            ],
        ),
    ],
)
def test_a_job_asks_for_its_cores_memory_and_time(kind, prefix, lines):
    script = script_of(f"cluster={kind}", *JOB)
    assert {prefix + line for line in lines} <= set(script.splitlines())
    for flags in (
        "--nthreads 1 --memory-limit 2.00GiB --nworkers 4",
        "--lifetime 93330s --lifetime-stagger 100s",
        "--dashboard-address 127.0.0.1:0",
        "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False",
    ):
        assert flags in script
    target = f"cluster._target_={load_study(study(), [f'cluster={kind}']).cluster['_target_']}"
    assert script_of("cluster=jobqueue", target, *JOB) == script


def test_sge_leaves_the_resources_to_a_user_who_names_them():
    own = ["cluster.job_extra_directives=[-pe mpi 4]", "cluster.options.resource_spec=h_vmem=3G"]
    script = script_of("cluster=sge", *JOB, *own)
    assert re.findall(r"-pe .*|-l \w*mem.*", script) == ["-l h_vmem=3G", "-pe mpi 4"]
    named = ["cluster.parallel_environment=omp", "cluster.memory_resource=h_vmem"]
    assert "#$ -pe omp 4\n#$ -l h_vmem=2048M\n#$ -S /bin/bash" in script_of(
        "cluster=sge", *JOB, *named
    )


@pytest.mark.parametrize("directives", ["[request_gpus = 1]", "{request_gpus: 1}"])
def test_htcondor_takes_submit_commands(directives):
    script = script_of("cluster=htcondor", f"cluster.job_extra_directives={directives}")
    assert "request_gpus = 1" in script.splitlines()


def test_htcondor_runs_a_prologue_as_a_shell_script_would():
    prologue = [
        "# first",
        "if true; then\n  export A=$(echo 'a\\n'b | wc -l)\nfi",
        'B="it\'s 100%" # why',
        "cat <<END\n$A $B\nEND",
        "true &",
        "echo one \\\n  two # the last",
    ]
    cluster = {"kind": "htcondor", "job_script_prologue": prologue, "options": {"python": "echo"}}
    (line,) = re.findall(r'(?m)^Arguments = "-c \'(.*)\'"$', script_of(cluster=cluster))
    assert "$" not in line.replace("$(DOLLAR)", "")
    command = line.replace("$(DOLLAR)", "$").replace("''", "'").replace('""', '"')
    ours, plain = (
        subprocess.check_output(["sh", "-c", text], text=True)
        for text in (command, "\n".join(prologue))
    )
    assert "it's 100%\none two\n" in plain
    assert ours.startswith(f"{plain}-m distributed")


@pytest.mark.parametrize(
    "settings",
    [
        {"queue": "short\necho hello"},
        {"queue": "short --exclusive"},
        {"account": "a\rb"},
        {"log_directory": "logs\necho hello"},
        {"log_directory": "$(echo hello)"},
        {"interface": "$(echo hello)"},
        {"interface": "ib0;echo"},
        {"host": "`echo`"},
        {"options": {"interface": "$(echo hello)"}},
        {"options": {"job_name": "a\necho hello"}},
        {"options": {"job_extra_directives": ["-C a\necho hello"]}},
    ],
)
def test_a_name_never_becomes_shell(settings):
    with pytest.raises(InputError, match=r"cluster\.[\w.]+ cannot hold"):
        load_study(study(cluster={"kind": "slurm", **settings}))


def test_each_line_of_a_directive_is_a_directive():
    cluster = {"kind": "slurm", "job_extra_directives": "-C a\n#SBATCH --exclusive\n"}
    assert "#SBATCH -C a\n#SBATCH --exclusive\n" in script_of(cluster=cluster)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("cluster=htcondor cluster.queue=short", "cluster.queue means nothing"),
        ("cluster=htcondor cluster.job_extra_directives=--gpu", "key = value"),
        ("cluster=jobqueue cluster._target_=dask_jobqueue.Nothing", "not a cluster class"),
    ],
)
def test_what_a_queue_cannot_take_is_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        script_of(*overrides.split())


def test_directives_and_shell_lines_reach_the_script_as_typed():
    script = script_of(
        "cluster=slurm",
        "cluster.job_extra_directives=[--gres=gpu:1,--mail-type=END,FAIL,'#SBATCH -C a']",
        "cluster.job_script_prologue=[cd ${HOME}; ls, echo ${TMPDIR:-/tmp} ${cluster.cores}]",
    )
    assert "#SBATCH --gres=gpu:1\n#SBATCH --mail-type=END,FAIL\n#SBATCH -C a\n" in script
    assert "\ncd ${HOME}; ls\necho ${TMPDIR:-/tmp} 1\n" in script


def test_paths_with_spaces_stay_whole():
    Path("my key.pem").touch()
    tls = [f"cluster.tls.{key}=my key.pem" for key in ("ca_file", "cert", "key")]
    script = script_of("cluster=slurm", "cluster.log_directory=my logs", *tls)
    assert '#SBATCH -o "my logs/arqcube-%J.out"' in script
    assert shlex.split(script.splitlines()[-1]).count(str(Path("my key.pem").absolute())) == 3
    assert subprocess.run(["bash", "-n"], input=script, text=True).returncode == 0


def test_a_sites_jobqueue_yaml_is_kept():
    site = {
        "jobqueue.slurm.worker-extra-args": ["--resources", "GPU=1"],
        "jobqueue.slurm.scheduler-options": {"port": 9100, "interface": "ib0"},
        "jobqueue.slurm.python": "/opt/python",
        "jobqueue.sge.job-extra-directives": ["-V"],
    }
    jobqueue.find_class(load_study(study(), ["cluster=slurm"]).cluster)
    with dask.config.set(site):
        script = script_of("cluster=slurm", "cluster.options.worker_extra_args=[--preload=a]")
        assert "--resources GPU=1 --preload=a" in script
        assert " /opt/python -m " in script
        assert "#$ -V" in script_of("cluster=sge")
        options = keywords_of("cluster=slurm", "cluster.host=127.0.0.1")["scheduler_options"]
    assert (options["port"], options["host"], options.get("interface")) == (9100, "127.0.0.1", None)


def test_too_little_memory_for_a_jobs_workers_is_refused_before_any_job(monkeypatch):
    monkeypatch.setattr(jobqueue.shutil, "which", lambda _: True)
    monkeypatch.delattr(jobqueue, "Scaler")
    overrides = ["cluster=slurm", "cluster.cores=16", "cluster.host=127.0.0.1"]
    with pytest.raises(InputError, match=r"16 workers.* Raise cluster.memory to 5\d\d\dMB"):
        run_study(study(policy="optimal"), overrides, store="store", progress=False)
    assert not Path("store").exists()


@pytest.mark.parametrize(
    ("kind", "alive", "ended"),
    [
        ("slurm", "PENDING (Priority)", "COMPLETED (None)"),
        ("pbs", "17.head  arqcube  me  0 Q short", "17.head  arqcube  me  00:00:01 C short"),
        ("sge", "job_number: 17", "job_number: 17\nerror reason 1: can't chdir"),
        ("lsf", "PEND", "EXIT"),
        ("htcondor", "JobStatus 1", "JobStatus 5"),
        ("oar", "17: Waiting", "17: Terminated"),
    ],
)
def test_a_job_that_is_still_listed_may_have_ended(kind, alive, ended):
    found = [bool(re.search(QUEUES[kind].ended, text, re.MULTILINE)) for text in (alive, ended)]
    assert found == [False, True]

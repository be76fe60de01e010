"""The size of a scheduler in C, and its time per decision, for 50 users in three classes."""

import subprocess
import tempfile
from pathlib import Path

from arqcube.kernels import Downlink
from arqcube.kernels.export.c.header import c_header
from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.policies.catalog import POLICIES

from .cells import CLASSES
from .measure import Row, duration

_N, _K = 50, 4

# A first run records the channels' bits and the queues. Only the runs that repeat it are timed.
_PROGRAM = r"""
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include "arq.h"
enum { SLOTS = 20000 };
static const int delays[] = {DELAYS};
static int ready[SLOTS][ARQ_N], oldest[SLOTS][ARQ_N], sent[SLOTS][ARQ_K], counts[SLOTS];
static int acks[SLOTS][ARQ_K], on[ARQ_N], arrived[ARQ_N][SLOTS], head[ARQ_N], tail[ARQ_N];
static arq_state s;
static double uniform(void) { return rand() / (RAND_MAX + 1.0); }
static void run(int records) {
    arq_init(&s);
    for (int t = 0; t < SLOTS; t++) {
        for (int u = 0; records && u < ARQ_N; u++) {
            on[u] = uniform() < (on[u] ? arq_kind_of(u)->p : arq_kind_of(u)->r);
            if (uniform() < ARRIVAL) arrived[u][tail[u]++] = t;
            ready[t][u] = tail[u] - head[u];
            oldest[t][u] = ready[t][u] ? t - arrived[u][head[u]] : 0;
        }
        counts[t] = arq_choose_aged(&s, ARRIVAL > 0 ? ready[t] : NULL,
                                    ARQ_NEEDS_OLDEST ? oldest[t] : NULL, sent[t]);
        for (int k = 0; records && k < counts[t]; k++) {
            const arq_kind *kind = arq_kind_of(sent[t][k]);
            acks[t][k] = uniform() < (on[sent[t][k]] ? kind->success_on : kind->success_off);
            head[sent[t][k]] += acks[t][k] && ARRIVAL > 0;
        }
        for (int age = 0; age <= LONGEST && age <= t; age++)
            for (int k = 0; k < counts[t - age]; k++)
                if (delays[sent[t - age][k]] == age)
                    arq_feedback(&s, sent[t - age][k], t - age, acks[t - age][k]);
    }
}
int main(void) {
    double best = HUGE_VAL;
    run(1);
    for (int repeat = 0; repeat < 9; repeat++) {
        clock_t began = clock();
        run(0);
        best = arq_min(best, (double)(clock() - began) / CLOCKS_PER_SEC / SLOTS);
    }
    printf("%g", best);
    return arq_self_test();
}
"""

_FIRMWARE = """
#include "arq.h"
arq_state s;
void init(void) { arq_init(&s); }
int choose(const int *q, const int *age, int *users) { return arq_choose_aged(&s, q, age, users); }
int feedback(int user, int64_t slot, int ack) { return arq_feedback(&s, user, slot, ack); }
"""


def _measure(link, policy, delays):
    """Return the seconds of a slot with its feedback, and the bytes of code, tables and state."""
    with tempfile.TemporaryDirectory() as folder:

        def run(*command):
            return subprocess.check_output(command, cwd=folder, text=True)

        header = c_header(as_problem(link), POLICIES[policy])
        for name, text in {"arq.h": header, "timed.c": _PROGRAM, "sized.c": _FIRMWARE}.items():
            Path(folder, name).write_text(text)
        macros = {
            "DELAYS": ",".join(map(str, delays)),
            "LONGEST": max(delays),
            "ARRIVAL": link.arrival[0] if link.arrival else 0,
        }
        run("cc", "-O2", *(f"-D{name}={x}" for name, x in macros.items()), "timed.c", "-lm")
        run("cc", "-O2", "-c", "sized.c")
        return float(run("./a.out")), int(run("size", "sized.o").splitlines()[1].split()[3])


def c_scheduler():
    p, r, usual = zip(*(CLASSES[user % 3] for user in range(_N)), strict=True)
    queues = {"arrival": 0.05}
    for policy, what, given, delays in (
        ("greedy", "", {}, usual),
        ("whittle_delay", "", {}, usual),
        ("whittle_fair", "", {}, usual),
        ("whittle_queue", "", queues, usual),
        ("whittle_deadline", ", a window", queues | {"deadline": 50, "window": 4}, usual),
        ("whittle_fair", ", noisy", {"success_on": 0.9, "success_off": 0.1}, usual),
        ("whittle_fair", ", no delay", {}, [0] * _N),
        ("whittle_fair", ", delay 6", {}, [6] * _N),
        ("whittle_fair", ", delay 26", {}, [26] * _N),
    ):
        link = Downlink(p, r, K=_K, delay={"per_user": list(delays)}, **given)
        seconds, size = _measure(link, policy, delays)
        yield Row(
            f"{policy} in C, N={_N}, K={_K}{what}",
            f"{duration(seconds)}, {size / 1000:.0f} kB",
            target="1 µs, 64 kB",
            met=seconds < 1e-6 and size < 64_000,
        )


BENCHMARKS = [c_scheduler]

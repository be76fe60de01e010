"""A header from `arqcube index --format c`, compiled and called as a `Scheduler` is."""

import ctypes
import shutil
import subprocess

import pytest

needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")

WARNINGS = ["-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-pedantic", "-Werror"]
BAD_INPUT = -1

_LIBRARY = """
#include "arq.h"
static arq_state s;
void init(void) { arq_init(&s); }
int choose(const int *ready, const int *oldest, int *users) {
    return oldest ? arq_choose_aged(&s, ready, oldest, users) : arq_choose(&s, ready, users);
}
int feedback(int user, int slot, int ack) { return arq_feedback(&s, user, slot, ack); }
int self_test(void) { return arq_self_test(); }
int served(void) { return ARQ_K; }
int memory(void) { return ARQ_MEMORY; }
"""


class CScheduler:
    def __init__(self, header, folder, *flags):
        (folder / "arq.h").write_text(header)
        (folder / "arq.c").write_text(_LIBRARY)
        build = ["cc", "-std=c99", *WARNINGS, *flags, "-shared", "-fPIC", "arq.c", "-lm"]
        subprocess.run([*build, "-o", "arq.so"], cwd=folder, check=True)
        self.library = ctypes.CDLL(str(folder / "arq.so"))
        self.library.init()
        self.feedback, self.self_test = self.library.feedback, self.library.self_test
        self.memory, self._users = self.library.memory(), (ctypes.c_int * self.library.served())()

    def choose_users(self, ready=None, oldest=None):
        given = (x and (ctypes.c_int * len(x))(*x) for x in (ready, oldest))
        count = self.library.choose(*given, self._users)
        return tuple(self._users[:count]) if count >= 0 else count

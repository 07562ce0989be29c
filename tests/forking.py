"""Other processes at little cost: forks of this one, which has everything imported already."""

import multiprocessing
import os
import shlex
import signal
import subprocess
import sys
import tempfile
import traceback
from types import SimpleNamespace

import pytest
import snakemake.cli
import snakemake.executors.local


class Fork:
    """Calls `action` in a process group of its own. Its return value is the exit status."""

    def __init__(self, action, folder, log=None):
        if not hasattr(os, "fork"):
            pytest.skip("this system cannot fork")
        self.log = log or tempfile.TemporaryFile()  # noqa: SIM115
        self.jobs, theirs = multiprocessing.Pipe()
        self.pid = os.fork()
        if self.pid:
            theirs.close()
            return
        status = 70
        try:
            os.setpgid(0, 0)
            os.chdir(folder)
            signal.signal(signal.SIGINT, signal.default_int_handler)
            for number in (1, 2):
                os.dup2(self.log.fileno(), number)
            sys.stdout = sys.stderr = open(1, "w", buffering=1)  # noqa: SIM115
            _send_jobs_to(theirs)
            status = action()
        except SystemExit as ended:
            status = ended.code
        except BaseException:
            traceback.print_exc()
        finally:
            if isinstance(status, str):
                print(status)
            sys.stdout.flush()
            os._exit(1 if isinstance(status, str) else status or 0)

    def wait(self):
        """The exit status and the output. Meanwhile, starts the jobs that Snakemake asks for."""
        try:
            while True:
                assert self.jobs.poll(200), "the process hangs"
                folder, words = self.jobs.recv()
                job = Fork(lambda words=words: snakemake.cli.main(words), folder, self.log)
                self.jobs.send(job.wait()[0])
        except (EOFError, ConnectionError):
            pass
        except BaseException:
            os.killpg(self.pid, signal.SIGKILL)
            raise
        finally:
            status = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
        return status, os.pread(self.log.fileno(), 10**7, 0).decode(errors="replace")


def _send_jobs_to(parent):
    """Without a profile, Snakemake starts a new Snakemake for each job. The parent forks it."""

    def check_call(command, shell):
        words = shlex.split(command)
        parent.send((words[1], words[words.index("-m") + 2 :]))
        if status := parent.recv():
            raise subprocess.CalledProcessError(status, command)

    snakemake.executors.local.subprocess = SimpleNamespace(
        check_call=check_call, CalledProcessError=subprocess.CalledProcessError
    )

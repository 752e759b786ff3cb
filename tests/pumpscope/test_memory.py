import platform
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's heaps are managed")

# Four threads each use 20 MB in turn and free it, while a little that they made last stays in use.
JOBS = """
import sys, threading, psutil
from pumpscope.heap import share_heap, trim_heap

def job(done):
    pieces = [b"x" * 20_000 + b"y" for _ in range(1000)]
    kept.append(pieces[-1])
    del pieces
    done.set()
    threading.Event().wait()

kept, before = [], psutil.Process().memory_info().rss
if "share" in sys.argv:
    share_heap()
for _ in range(4):
    threading.Thread(target=job, args=(done := threading.Event(),), daemon=True).start()
    done.wait()
if "trim" in sys.argv:
    trim_heap()
print((psutil.Process().memory_info().rss - before) / 1e6)
"""


@pytest.mark.parametrize(("steps", "least", "most"), [([], 70, 100), (["share"], 15, 30), (["share", "trim"], -5, 5)])
def test_megabytes_that_stay_with_the_process(steps, least, most):
    done = subprocess.run([sys.executable, "-c", JOBS, *steps], capture_output=True, text=True, check=True, env={})
    assert least < float(done.stdout) < most

"""python -m benchmarks.card.profile COMMAND...: where the host is while the device waits, and the reverse.

The command runs in this process, while a thread looks at the others' stacks. It runs one program at a time, so that
each one's seconds are its own.
"""

import sys
import threading
import time
from collections import Counter
from contextlib import redirect_stdout, suppress
from pathlib import Path

import jaxcrs
from benchmarks.process import table
from jaxcrs import cli, sizes

INTERVAL, SHOWN = 0.02, 12  # s; rows
PACKAGE = str(Path(jaxcrs.__file__).parent)
ONLY_WAITING = ("threading.py", "queue.py", "thread.py")


def activity(frame):
    """Whether a thread is at the device, and what it does; None if it only waits for another."""
    if frame.f_code.co_filename.endswith(ONLY_WAITING):
        return None
    while frame and not frame.f_code.co_filename.startswith(PACKAGE):
        if frame.f_code.co_name == "_find_and_load":
            return False, "importing"
        frame = frame.f_back
    if frame and frame.f_code.co_name == "_executed":
        return True, frame.f_back.f_locals["function"].__name__
    return frame and (False, f"{Path(frame.f_code.co_filename).relative_to(PACKAGE)}: {frame.f_code.co_name}")


def watch(ended, on_device, on_host):
    """Each moment is shared among the programs that run; or if none does, among the host's threads that work."""
    last = time.perf_counter()
    while not ended.wait(INTERVAL):
        now, found = time.perf_counter(), list(filter(None, map(activity, sys._current_frames().values())))
        programs = [name for is_program, name in found if is_program]
        names = programs or [name for _, name in found]
        for name in names:
            (on_device if programs else on_host)[name] += (now - last) / len(names)
        last = now


def main():
    sizes.PROGRAMS_AT_ONCE = 1
    ended, on_device, on_host = threading.Event(), Counter(), Counter()
    watcher = threading.Thread(target=watch, args=(ended, on_device, on_host), daemon=True)
    watcher.start()
    with redirect_stdout(sys.stderr), suppress(SystemExit):
        cli._run()
    ended.set()
    watcher.join()
    for heading, seconds in (("The host waits for", on_device), ("The device waits for", on_host)):
        table([{heading: name, "s": time} for name, time in [("all", seconds.total()), *seconds.most_common(SHOWN)]])


if __name__ == "__main__":
    main()

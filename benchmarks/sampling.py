"""Where CPU time goes, by kind of code and by step of the loop."""

import linecache
import re
import signal
import time
from collections import Counter
from functools import cache
from pathlib import Path

from numba.extending import is_jitted

# A sample belongs to the first of these that names a file or function on its stack.
STEPS = {
    "storage": "mse/results/|/zarr/|mse/running/store",
    "building the model": "ceattle/likelihood.py:__init__",
    "convergence check": "fitting/refitting.py:_checked",
    "search": "fitting/solving.py:solve",
    "rest of the assessment": "loop/assessor.py:assess",
    "rule": "loop/manager.py",
    "observing": "loop/assessor.py:observe",
    "operating model": "operating_models/",
}


class Profile:
    """CPU seconds by kind of code and by step, from a sample of the stack every 10 ms."""

    def __init__(self):
        self.kinds, self.steps = Counter(), Counter()

    def __enter__(self):
        self._last = time.process_time()
        signal.signal(signal.SIGPROF, self._sample)
        signal.setitimer(signal.ITIMER_PROF, 0.01, 0.01)
        return self

    def __exit__(self, *_):
        signal.setitimer(signal.ITIMER_PROF, 0)

    def _sample(self, _, top):
        frame, places = top, set()
        while frame is not None:
            places.add(step_of(frame.f_code))
            frame = frame.f_back
        step = next((name for name in STEPS if name in places), "other")
        before, self._last = self._last, time.process_time()
        self.steps[step] += self._last - before
        self.kinds[step if step == "storage" else kind_of(top)] += self._last - before


@cache
def step_of(code):
    place = f"{Path(code.co_filename).as_posix()}:{code.co_name}"
    return next((name for name, pattern in STEPS.items() if re.search(pattern, place)), None)


def kind_of(frame):
    """A kernel has no frame. Its time shows on the line that calls it, or at the first line of a
    function that it calls."""
    if frame.f_lineno == frame.f_code.co_firstlineno:
        frame = frame.f_back
    called = re.findall(
        r"(?<![.\w])(\w+)\(", linecache.getline(frame.f_code.co_filename, frame.f_lineno or 0)
    )
    return "kernels" if any(is_jitted(frame.f_globals.get(name)) for name in called) else "Python"

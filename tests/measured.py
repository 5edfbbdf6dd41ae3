"""Which further processes `--cov` measures.

Tracing nearly doubles a process's start. So it is passed on only to the shared stack's services and
to commands, and not to processes that are killed, run a copy of the code, or are not ours.
"""

import os

# What a process needs in its environment in order to be measured.
MEASURED = {}


def stop_passing_on():
    if config := os.environ.pop("COVERAGE_PROCESS_CONFIG", None):
        MEASURED["COVERAGE_PROCESS_CONFIG"] = config

"""Which further processes `--cov` measures.

Tracing nearly doubles a process's start. So it is passed on only to the shared stack's services and
to commands, and not to processes that are killed, run a copy of the code, or are not ours.
"""

import os

MEASURED = {
    name: os.environ.pop(name) for name in ["COVERAGE_PROCESS_CONFIG"] if name in os.environ
}

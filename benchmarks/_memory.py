"""How much memory this process has needed."""

from pathlib import Path


def peak_rss_mb() -> float:
    # Unlike getrusage's, this peak is not inherited from the parent process.
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6

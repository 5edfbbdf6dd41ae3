import json

from typer.testing import CliRunner

from nightwave_cli.main import build_app


def nightwave(*args):
    """Run a command without the seconds that a new process spends on importing torch."""
    done = CliRunner().invoke(build_app(), [*map(str, args)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout) if "--json" in args else done.stdout

import pytest
import typer.main

from sweep.cli.app import app


@pytest.mark.parametrize("command", ["", *typer.main.get_command(app).commands])
def test_help_shows_no_type_beside_a_flag(cli, command):
    status, printed = cli(*command.split(), "--help")
    assert status == 0 and "--help" in printed and "<bool>" not in printed

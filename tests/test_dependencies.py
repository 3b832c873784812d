"""What breaks in old releases of the dependencies though they import. See `make test-oldest`."""

import subprocess
import sys

import pytest

from epiecon.cli.main import app

COMMANDS = [command.name or command.callback.__name__ for command in app.registered_commands]


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_explains_itself_and_refuses_an_unknown_flag(cli, command):
    status, stdout, _ = cli(command, "--help")
    assert status == 0 and f"epiecon {command}" in stdout
    status, _, stderr = cli(command, "--unheard-of")
    assert status == 2 and "unheard" in stderr


def test_a_missing_argument_is_named(cli):
    status, _, stderr = cli("sweep", "sirs")
    assert status == 2 and "Missing option" in stderr


def test_tensorboard_starts():
    command = [sys.executable, "-m", "tensorboard.main", "--help"]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    assert "--logdir" in ended.stdout, ended.stderr

"""Bad input under torchrun, with real processes."""

import os
import socket
import subprocess
import sys

import pytest


def two_ranks(arguments, folders):
    """Started as torchrun starts them, so that each one's status and words can be seen."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    shared = {"WORLD_SIZE": "2", "LOCAL_WORLD_SIZE": "2", "GLOO_SOCKET_IFNAME": "lo"}
    shared |= {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(port)}
    ranks = [
        subprocess.Popen(
            [sys.executable, "-m", "epiecon", "train", *arguments],
            env=os.environ | shared | {"RANK": str(rank), "LOCAL_RANK": str(rank)},
            cwd=folder,
            stderr=subprocess.PIPE,
            text=True,
        )
        for rank, folder in enumerate(folders)
    ]
    try:
        return [(rank.communicate(timeout=300)[1], rank.returncode) for rank in ranks]
    finally:
        for rank in ranks:
            rank.kill()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["own.yaml", "--out", "run"], "In process 1: "),
        pytest.param(["sirs", "--out", "."], "Add --resume", marks=pytest.mark.slow),
        pytest.param(["sirs", "--set", "sed=1"], "Did you mean 'seed'", marks=pytest.mark.slow),
    ],
)
def test_bad_input_ends_every_rank_with_one_message(tmp_path, arguments, words):
    (tmp_path / "own.yaml").write_text("extends: sirs")
    (tmp_path / "elsewhere").mkdir()
    (first, status), second = two_ranks(arguments, [tmp_path, tmp_path / "elsewhere"])
    assert status == 2 and first.count("Error: ") == 1 and words in first
    assert "Traceback" not in first and second == ("", 2)

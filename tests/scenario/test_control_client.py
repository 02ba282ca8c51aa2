"""The subcommands' side of the control socket, against a stand-in for the instance."""

import contextlib
import signal
import socket
import subprocess
from pathlib import Path

import pytest
from program import CAPPED, SURPLUS, suspend, wait_for


@pytest.fixture
def asked(tmp_path):
    """A `surplus show` that has sent its request, and the connection on which it waits."""
    with socket.socket(socket.AF_UNIX) as server:
        server.settimeout(30)
        server.bind(str(tmp_path / "control"))
        server.listen()
        client = subprocess.Popen([*CAPPED, SURPLUS, "show", "counters", "--json", "--control", "control"],
                                  cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        try:
            with server.accept()[0] as connection:
                assert connection.recv(99) == b'["show","counters"]\n'
                yield client, connection
        finally:
            client.kill()
            client.wait()


def test_a_command_that_is_suspended_while_it_waits_still_gets_its_answer(asked):
    client, connection = asked
    wait_for(lambda: Path(f"/proc/{client.pid}/stat").read_text().split()[2] == "S")
    suspend(client)
    client.send_signal(signal.SIGCONT)
    connection.sendall(b'{"result":{"apc_ok":7}}\n')
    assert client.communicate(timeout=30) == ('{"apc_ok":7}\n', "")


def test_an_endless_answer_is_refused(asked):
    client, connection = asked
    with contextlib.suppress(ConnectionError):
        connection.sendall(bytes(8 << 20))
    assert "over 4 MiB" in client.communicate(timeout=30)[1] and client.returncode == 1


def test_a_garbled_answer_is_no_answer(asked):
    client, connection = asked
    connection.sendall(b"\xff[[[\n")
    assert "no answer" in client.communicate(timeout=30)[1] and client.returncode == 1

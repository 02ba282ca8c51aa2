"""ngtcp2's server and client."""

import os
import subprocess

from program import wait_for


def client_initial():
    """A datagram of that shape (RFC 9000 §17.2.2)."""
    return bytes.fromhex("c0 00000001 00 00 00 44a6") + bytes(1190)


def start_quic_servers(host, directory, *flags):
    """They serve the files of `directory`."""
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=test", "-keyout", "key",
                    "-out", "certificate"], cwd=directory, check=True, capture_output=True)
    for address in host.address.values():
        host.start("gtlsserver", "--quiet", *flags, address, 443, "key", "certificate", cwd=directory)
    wait_for(lambda: host.run("ss -uln").count(":443") == 2)


def downloads(client, server, version, directory):
    """Whether a new file of 1 MB arrives from the servers of `directory`."""
    contents, saved = os.urandom(1 << 20), directory / "saved"
    (directory / "file").write_bytes(contents)
    saved.mkdir(exist_ok=True)
    (saved / "file").write_bytes(b"")
    client.run(f"gtlsclient --quiet --exit-on-all-streams-close --timeout 5s --download {saved} "
               f"{server.address[version]} 443 https://test/file", check=False)
    return (saved / "file").read_bytes() == contents

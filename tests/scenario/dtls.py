"""OpenSSL's DTLS server and client, which end a session when an empty datagram arrives."""

import itertools
import subprocess

from program import wait_for

PORTS = itertools.count(4433)


def make_certificate(directory):
    """One so large that a handshake has full-sized datagrams."""
    names = ",".join(f"DNS:host{number}.example.org" for number in range(100))
    subprocess.run(["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test", "-addext",
                    f"subjectAltName={names}", "-keyout", "key", "-out", "certificate"],
                   cwd=directory, check=True, capture_output=True)


class Session:
    def __init__(self, client, server, version, directory):
        port = next(PORTS)
        address = f"{server.address[4]}:{port}" if version == 4 else f"[{server.address[6]}]:{port}"
        self.output = directory / f"received-{port}"
        with open(self.output, "w") as output:
            server.start("openssl", "s_server", "-dtls", "-quiet", "-accept", address, "-key", "key", "-cert",
                         "certificate", cwd=directory, stdin=subprocess.PIPE, stdout=output, stderr=subprocess.DEVNULL)
        wait_for(lambda: f":{port}" in server.run("ss -uln"))
        self.client = client.start("openssl", "s_client", "-dtls", "-quiet", "-connect", address,
                                   stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    def send(self):
        """A record of 1,300 bytes."""
        print("x" * 1299, file=self.client.stdin, flush=True)

    def await_records(self, count):
        wait_for(lambda: self.output.read_text().count("x" * 1299 + "\n") == count)

"""A client of the metrics port."""

import json
import socket

PORT = 9868


def get(host, target, server="127.0.0.1", headers=("Host: localhost:9868",), method="GET"):
    """Returns the status, the rest of the head, and the body."""
    with host.socket(socket.AF_INET6 if ":" in server else socket.AF_INET) as client:
        client.settimeout(30)
        client.connect((server, PORT))
        client.sendall("\r\n".join([f"{method} {target} HTTP/1.1", *headers, "", ""]).encode())
        head, _, body = client.makefile("rb").read().decode().partition("\r\n\r\n")
    return int(head.split()[1]), head, body


def figures(host, target, **options):
    status, _, body = get(host, target, **options)
    assert status == 200, body
    return json.loads(body)


def paths(host, query="", **options):
    """Each page of paths."""
    page = {"next": 0}
    while page["next"] is not None:
        page = figures(host, f"/paths.json?from={page['next']}{query}", **options)
        yield page["rows"]

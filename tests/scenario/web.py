"""A client of the metrics port."""

import json
import socket

PORT = 9868


def get(host, target, server="127.0.0.1", headers=("Host: localhost:9868",), method="GET", version="1.1"):
    """Returns the status, the rest of the head, and the body."""
    with host.socket(socket.AF_INET6 if ":" in server else socket.AF_INET) as client:
        client.settimeout(30)
        client.connect((server, PORT))
        client.sendall("\r\n".join([f"{method} {target} HTTP/{version}", *headers, "", ""]).encode())
        head, _, body = client.makefile("rb").read().decode().partition("\r\n\r\n")
    return int(head.split()[1]), head, body


def figures(host, target, **options):
    status, _, body = get(host, target, **options)
    assert status == 200, body
    return json.loads(body)


def paths(host, query="", **options):
    """Each page of paths."""
    start = skip = 0
    while start is not None:
        page = figures(host, f"/paths.json?from={start}&skip={skip}{query}", **options)
        skip += len(page["rows"])
        if skip >= page["matches"]:
            start, skip = page["next"], 0
        yield page["rows"]


def samples(host, target="/metrics"):
    """The value of each series, by its name and labels."""
    status, _, body = get(host, target)
    assert status == 200, body
    return {series: float(value) for line in body.splitlines() if not line.startswith("#")
            for series, value in [line.rsplit(" ", 1)]}

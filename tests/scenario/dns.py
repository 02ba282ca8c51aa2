"""dnsmasq with an answer of 4,001 bytes, and dig."""

import subprocess

from program import wait_for


def start_dns_server(host):
    host.start("dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts",
               "--edns-packet-max=4096", "--txt-record=big.test," + ",".join(["x" * 246] * 16),
               stderr=subprocess.DEVNULL)
    wait_for(lambda: host.run("ss -uln").count(":53") == 2)


def answer_sizes(client, server):
    """For each IP version. It is empty where no answer comes."""
    return [client.run(f"dig @{address} big.test txt +bufsize=4096 +ignore +tries=1 +time=1",
                       check=False).partition("rcvd: ")[2].strip()
            for address in server.address.values()]

"""The manual's commands, and the network that its examples speak of."""

import re
import shlex
from pathlib import Path

from machines import Machines
from program import ROOT, SURPLUS, wait_for

CLIENT, SERVER = "192.0.2.10", "203.0.113.7"


def blocks(page, heading="", language="sh"):
    """The code blocks of a page, or of one section of it."""
    text = (ROOT / page).read_text()
    if heading:
        text = text.split(f"# {heading}\n")[1].split("\n## ")[0]
    return re.findall(f"```{language}\n(.*?)```", text, re.DOTALL)


def run(host, script, instance=None, prelude="", **options):
    """As written, except that the commands which ask an instance reach this one."""
    if instance:
        prelude += ('surplus() { case $1 in status|show|route|address|neighbor|reprobe|rule|reload) set -- "$@" '
                    f'--control {instance.control};; esac; command surplus "$@"; }}\n')
    return host.run(f"PATH={Path(SURPLUS).parent}:$PATH exec bash -eo pipefail -c {shlex.quote(prelude + script)}",
                    **options)


class Ends(Machines):
    """The client, a, and the server, b, each with an eth0. The path between them is a black hole."""

    def __init__(self, lab):
        self.a, self.router, self.b = lab.hosts(3)
        self.router.forward()
        for host, address, side in ((self.a, CLIENT, "west"), (self.b, SERVER, "east")):
            gateway = address.rpartition(".")[0] + ".1"
            lab.cable(host, self.router, names=("eth0", side))
            host.address = {4: address}
            host.run(f"ip link set lo up; ip address add {address}/24 dev eth0; ip route add default via {gateway}")
            self.router.run(f"ip address add {gateway}/24 dev {side}")
        wait_for(lambda: self.a.ping(SERVER))
        self.router.narrow(1357)

    def start_hosts(self, block):
        """Runs the block's first command on the client, and its second on the server."""
        commands = [line.split() for line in block.splitlines() if not line.startswith("#")]
        assert [words[:2] for words in commands] == [["surplus", "host"]] * 2
        self.near, self.far = (host.surplus(*words[2:], command="host")
                               for host, words in zip((self.a, self.b), commands))

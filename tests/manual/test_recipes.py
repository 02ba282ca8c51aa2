"""Each recipe's check fails across the black hole, and passes once its two commands run."""

import re
import shutil

import pytest
from daemons import UNPACKED, Daemon, program
from dns import start_dns_server
from pages import CLIENT, SERVER, Ends, blocks, run
from program import ROOT, wait_for


def radius(ends):
    dictionaries = UNPACKED / "usr/share/freeradius"
    server = Daemon(ends.b, f"""libdir = {UNPACKED}/usr/lib/freeradius
        run_dir = /run
        client all {{
            ipaddr = 192.0.2.0/24
            secret = testing123
        }}
        modules {{
        }}
        listen {{
            type = auth
            ipaddr = *
            port = 1812
        }}
        authorize {{
            update control {{
                &Auth-Type := Accept
            }}
        }}""")
    shutil.copy(server.file, server.directory / "radiusd.conf")
    server.directory.chmod(0o700)
    server.start("freeradius", "-X", "-d", server.directory, "-D", dictionaries)
    wait_for(lambda: ":1812" in ends.b.run("ss -uln"))
    return (f'radclient() {{ {program("radclient")} -d {server.directory} -D {dictionaries} "$@"; }}\n',
            r"Received Access-Accept .* length (19|20)\d\d")


class Charon(Daemon):
    """Its first message has a key of 1,024 bytes and many proposals. It makes no ESP, which not every kernel has."""

    def __init__(self, host, peer):
        proposals = ",".join(f"aes{bits}-sha{digest}-modp8192"
                             for bits in (128, 192, 256) for digest in (256, 384, 512))
        super().__init__(host, f"""connections {{ site {{
            remote_addrs = {peer}
            proposals = {proposals}
            childless = force
            local {{ auth = psk }}
            remote {{ auth = psk }}
            }} }}
            secrets {{ ike {{ secret = testing123 }} }}""")
        # It looks for its plug-ins in one place, and only some of them are installed there.
        for libraries in ("/usr/lib/ipsec", UNPACKED / "usr/lib/ipsec"):
            shutil.copytree(libraries, self.directory / "ipsec", symlinks=True, dirs_exist_ok=True)
        plugins = " ".join(path.stem.removeprefix("libstrongswan-") for path in self.directory.glob("ipsec/plugins/*")
                           if not re.search("bypass|resolve|updown", path.name))
        (self.directory / "settings").write_text(f"charon {{\nload = {plugins}\n}}\nswanctl {{\nload = random\n}}\n")
        self.start("charon")
        wait_for((self.directory / "charon.vici").exists, 30)
        wait_for(lambda: "loaded connection" in run(host, f"swanctl --load-all --file {self.file}",
                                                    prelude=self.swanctl(), check=False))

    def setup(self):
        return (f"mount --bind {self.directory} /run; mount --bind /run/ipsec /usr/lib/ipsec;"
                "export STRONGSWAN_CONF=/run/settings\n")

    def prefix(self):
        return ["sh", "-ec", self.setup() + 'exec "$@"', "sh"]

    def swanctl(self):
        return self.setup() + f"PATH=$PATH:{program('swanctl').parent}\n"


def ike(ends):
    client = Charon(ends.a, SERVER)
    Charon(ends.b, CLIENT)
    return client.swanctl(), "IKE_SA site.* established"


def dns(ends):
    start_dns_server(ends.b)
    return "", "rcvd: 4001"


def wireguard(ends):
    ends.wireguard()
    return "", " 1 received"


def vxlan(ends):
    for number, (host, other) in enumerate(((ends.a, SERVER), (ends.b, CLIENT)), 1):
        host.run(f"ip link add tunnel type vxlan id 7 dstport 4789 remote {other} dev eth0; ip link set tunnel up;"
                 f"ip address add 10.7.0.{number}/24 dev tunnel")
    wait_for(lambda: ends.a.ping("10.7.0.2"))
    return "", " 1 received"


# Each starts the real programs. It returns what the check's shell must run first, and what the check prints on success.
RECIPES = {"RADIUS": radius, "IKE": ike, "DNS": dns, "WireGuard": wireguard, "VXLAN": vxlan}


def test_every_recipe_is_tested():
    assert re.findall("^## (.*)", (ROOT / "docs/recipes.md").read_text(), re.MULTILINE) == list(RECIPES)


@pytest.mark.parametrize("name", RECIPES)
def test_a_recipe_cures_the_black_hole(lab, name):
    ends = Ends(lab)
    commands, check = blocks("docs/recipes.md", name)
    prelude, success = RECIPES[name](ends)

    def works():
        return re.search(success, run(ends.a, check, prelude=prelude, check=False))

    assert not works()
    if name == "IKE":
        run(ends.a, "swanctl --terminate --ike site --force", prelude=prelude)
    ends.start_hosts(commands)
    wait_for(works, 30)
    assert ends.near.show("counters")["split"] + ends.far.show("counters")["split"] > 0

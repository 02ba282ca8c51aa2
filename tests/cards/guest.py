"""A QEMU guest with emulated cards, Debian's kernel and systemd, and this build installed."""

import json
import os
import re
import shlex
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

from program import ROOT, SURPLUS, assert_balanced, wait_for

KERNEL = ROOT / "build-cards" / "kernel"
DAEMONS = ROOT / "build-cards" / "daemons"
VIRTIO = "virtio-net-pci,disable-legacy=on,iommu_platform=on"
# QEMU's device, and how many queues its tap has.
CARDS = {"e1000e": ("e1000e", 1), "virtio": (VIRTIO, 1), "virtio-mq": (f"{VIRTIO},mq=on,vectors=10", 4),
         "virtio-rss": (f"{VIRTIO},mq=on,vectors=10,rss=on", 4), "vmxnet3": ("vmxnet3", 1)}
SHELL = """[Unit]
Wants=basic.target
After=basic.target
[Service]
ExecStart=/bin/sh -c 'exec /bin/sh 0<>$(ls /dev/vport*) >&0 2>&0'
KillMode=process
"""


def output(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, **options).stdout


def install(directory):
    """This build, or else the program that SURPLUS names, with this tree's unit."""
    if "SURPLUS" not in os.environ:
        output("meson", "install", "--no-rebuild", "-C", ROOT / "build", "--destdir", directory)
        return
    output("install", "-D", SURPLUS, directory / "usr/bin/surplus")
    unit = directory / "usr/lib/systemd/system/surplus.service"
    unit.parent.mkdir(parents=True)
    unit.write_text((ROOT / "packaging/surplus.service.in").read_text().replace("@bindir@", "/usr/bin"))


class Image:
    def __init__(self, directory):
        [self.kernel] = KERNEL.glob("boot/vmlinuz-*")
        self.build, self.initramfs, root = directory / "build", directory / "initramfs", directory / "root"
        install(self.build)
        for folder in ("bin", "modules", "etc/systemd/system", "etc/surplus"):
            (root / folder).mkdir(parents=True)
        shutil.copy("/usr/bin/busybox", root / "bin")
        shutil.copy(Path(__file__).with_name("init"), root)
        needed = output("modprobe", "-d", KERNEL, "-S", self.kernel.name.removeprefix("vmlinuz-"), "--show-depends",
                        "-a", "virtio_pci", "virtio_console", "9pnet_virtio", "9p", "overlay", text=True)
        for number, module in enumerate(dict.fromkeys(re.findall(r"insmod (\S+)", needed))):
            shutil.copy(module, root / "modules" / f"{number:02}-{Path(module).name}")
        for name in ("os-release", "ld.so.cache"):
            shutil.copy(f"/etc/{name}", root / "etc")
        for name, text in {"passwd": "root:x:0:0::/root:/bin/sh", "group": "root:x:0:", "machine-id": "5" * 32,
                           "systemd/system/lab.service": SHELL}.items():
            (root / "etc" / name).write_text(text + "\n")
        # It would bind every card to the kernel's driver.
        (root / "etc/systemd/system/systemd-udevd.service").symlink_to("/dev/null")
        self.initramfs.write_bytes(output("cpio", "-o", "-H", "newc", cwd=root, input=output("find", ".", cwd=root)))


class Guest:
    """Each of its cards is a tap in the host that it is given, under the name that it is given."""

    def __init__(self, lab, image, cards, kernel_arguments, iommu=True):
        [home] = lab.hosts(1)
        self.directory = Path(lab.cleanup.enter_context(tempfile.TemporaryDirectory()))
        self.addresses = [f"0000:00:{8 + number:02x}.0" for number in range(len(cards))]
        shares = {"usr": "/usr", "kernel": KERNEL / "usr", "daemons": DAEMONS / "usr", "build": image.build / "usr"}
        arguments = [
            "-machine", "q35", "-accel", "tcg", "-cpu", "max", "-smp", 2, "-m", 4096, "-nodefaults", "-display", "none",
            *(("-device", "intel-iommu,intremap=on,aw-bits=48") if iommu else ()),
            "-kernel", image.kernel, "-initrd", image.initramfs, "-serial", f"file:{self.directory}/console",
            "-append", f"console=ttyS0 quiet panic=-1 mitigations=off intel_iommu=on net.ifnames=0 {kernel_arguments}",
            "-no-reboot", "-qmp", f"unix:{self.directory}/qmp,server=on,wait=off", "-device", "virtio-serial-pci",
            "-chardev", f"socket,id=shell,path={self.directory}/shell,server=on,wait=off",
            "-device", "virtserialport,chardev=shell"]
        for tag, path in shares.items():
            arguments += ["-virtfs",
                          f"local,path={path},mount_tag={tag},security_model=none,readonly=on,multidevs=remap"]
        for number, (kind, _, _) in enumerate(cards):
            device, queues = CARDS[kind]
            device = device if iommu else device.replace(",iommu_platform=on", "")
            arguments += ["-netdev", f"tap,id=n{number},ifname=tap{number},script=no,downscript=no,queues={queues}",
                          "-device", f"{device},netdev=n{number},romfile=,addr={8 + number:x}"]
        home.start("qemu-system-x86_64", *arguments)
        self.shell, self.qmp = (self.connect(lab, name) for name in ("shell", "qmp"))
        for number, (_, host, name) in enumerate(cards):
            home.run(f"ip link set tap{number} name {name} netns {host.name}")
            host.run(f"ip link set {name} up")
        self.ask_qemu("qmp_capabilities")
        self.run("true")

    def connect(self, lab, name):
        client = lab.cleanup.enter_context(socket.socket(socket.AF_UNIX))
        wait_for(lambda: client.connect_ex(str(self.directory / name)) == 0, 30)
        client.settimeout(150)
        return lab.cleanup.enter_context(client.makefile("rw", buffering=1))

    def ask_qemu(self, command, **arguments):
        print(json.dumps({"execute": command, "arguments": arguments}), file=self.qmp, flush=True)
        while "return" not in (answer := json.loads(self.qmp.readline())):
            assert "error" not in answer, answer

    def run(self, command, status=0):
        """Returns what it printed, on either stream."""
        print(f"sh -ec {shlex.quote(command)} </dev/null; printf '\\nended with %s\\n' $?", file=self.shell, flush=True)
        lines = []
        try:
            while not (line := self.shell.readline()).startswith("ended with "):
                if not line:
                    raise ConnectionError
                lines.append(line)
        except OSError:
            raise AssertionError((self.directory / "console").read_text()[-3000:]) from None
        assert status is None or int(line.split()[-1]) == status, "".join([command, "\n", *lines])
        return "".join(lines).strip()

    def write(self, path, text):
        self.run(f"mkdir -p {Path(path).parent}; printf '%s\\n' {shlex.quote(text)} >{path}")

    def bind(self, driver, *addresses):
        self.run(f"modprobe {driver}; cd /sys/bus/pci; for each in {' '.join(addresses)}; do "
                 "[ ! -e devices/$each/driver ] || echo $each >devices/$each/driver/unbind;"
                 f"echo {driver} >devices/$each/driver_override; echo $each >drivers_probe; done")

    def configure(self, *lines):
        self.write("/etc/surplus/surplus.conf", "\n".join(lines))

    def start(self, *lines):
        """Runs the packaged unit."""
        self.configure(*lines)
        self.run("rm -f /run/log/journal/*/*; systemctl restart systemd-journald; systemctl reset-failed;"
                 "systemctl start surplus || { journalctl -o cat -u surplus; false; }")

    def log(self):
        return self.run("journalctl --sync; journalctl -q -o cat -u surplus")

    def show(self, subject):
        return json.loads(self.run(f"surplus show {subject} --json"))

    def stop(self):
        """Returns the final counters, which balance."""
        assert self.run("systemctl stop surplus; systemctl show -P Result surplus") == "success", self.log()
        counters = {"consumed": 0, "created": 0, "buffers_in_use": 0, "rx_packets": 0, "tx_packets": 0}
        counters |= {name: int(total) for name, total in re.findall(r"^(\w+) +(\d+)$", self.log(), re.MULTILINE)}
        assert_balanced(counters)
        return counters

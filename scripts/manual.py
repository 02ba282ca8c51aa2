"""Prints the manual page, from the program's own --help. Usage: manual.py PROGRAM"""

import re
import subprocess
import sys

ENDING = """\
.SH SIGNALS
SIGHUP asks for a reload, as \\fBsurplus reload\\fR does, and the log has the outcome.
SIGINT and SIGTERM stop it.
.SH EXIT STATUS
0 when done, 1 on a failure, 2 for a wrong usage or configuration.
.SH FILES
.TP
.I /etc/surplus/surplus.conf
What surplus.service runs. Each line is an option of \\fBrun\\fR, as KEY = VALUE.
.TP
.I /run/surplus/control.sock
The default control socket, for root.
.SH SEE ALSO
The pages and examples in share/doc/surplus; RFC 9868, RFC 8899, RFC 9869 and RFC 9268."""


def output(*arguments: str) -> str:
    return subprocess.run([sys.argv[1], *arguments], capture_output=True, text=True, check=True).stdout


def escaped(text: str) -> str:
    return "\\&" + text.replace("\\", "\\e").replace("-", "\\-")


def options_in(help_text: str) -> list[tuple[str, str]]:
    """Each flag but --help, with its meaning."""
    listing = help_text.split("\n\n")[2]
    entries = re.findall(r"\n  ((?:-. \[ \S+ \]|--\S+)(?: \S+)?)(.*(?:\n   .*)*)", listing)
    return [(flag, " ".join(meaning.split())) for flag, meaning in entries[1:]]


def print_command(name: str) -> None:
    help_text = output(name, "--help")
    usage, purpose, _, examples = help_text.split("\n\n")
    breakable = escaped(usage.removeprefix("Usage: ")).replace("|", "|\\:")
    print(f".SS {name}\n.B {breakable}\n.PP")
    print(escaped(" ".join(purpose.split())))
    for flag, meaning in options_in(help_text):
        print(f".TP\n.B {escaped(flag)}\n{escaped(meaning)}")
    for example in examples.splitlines()[1:]:
        print(f".PP\n$ {escaped(example.strip())}")


def main() -> None:
    print(f'.TH SURPLUS 8 "" "{output("--version").strip()}"')
    # Ragged lines and no hyphens. From groff 1.23 on, each paragraph goes back to AD and HY.
    print(".ds AD l\n.nr HY 0\n.nh\n.ad l")
    print(".SH NAME\nsurplus \\- carry large UDP datagrams across paths that drop them")
    print(".SH SYNOPSIS\n.B surplus\n.I COMMAND\n[options]\n.SH COMMANDS")
    for name in re.findall(r"^  (\w+) ", output("--help"), re.MULTILINE):
        print_command(name)
    print(ENDING)


if __name__ == "__main__":
    main()

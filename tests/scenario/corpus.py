"""An optional corpus of outside captures, in the folder that SURPLUS_CORPUS names."""

import csv
import os
import subprocess
from pathlib import Path

import pytest
from packets import read_pcap
from program import ROOT

CORPUS = Path(os.environ.get("SURPLUS_CORPUS", ROOT.parent / "shared"))
RECEIVER = CORPUS / "conformance" / "receiver.pcap"
needs_corpus = pytest.mark.skipif(not RECEIVER.exists(), reason="there is no corpus")


def captures(*replayable):
    """All the captures, or those whose `wire_replay` column is one of the given words."""
    if not RECEIVER.exists():
        return []
    with open(CORPUS / "captures" / "SOURCES.tsv") as file:
        return [CORPUS / "captures" / row["file"] for row in csv.DictReader(file, delimiter="\t")
                if not replayable or row["wire_replay"] in replayable]


def frames_of(capture, directory):
    """The frames of a capture in any format, as Wireshark reads them."""
    subprocess.run(["editcap", "-F", "pcap", capture, directory / "plain.pcap"], check=True)
    return read_pcap(directory / "plain.pcap")

"""What the program says to a slip of the finger, and how it leaves a terminal."""

import os
import pty
import signal
import subprocess
import termios

import pytest
from program import SURPLUS, Instance, refusal, wait_for


@pytest.mark.parametrize("words, meant", [(["shwo"], "show"), (["route", "repalce", "x"], "replace"),
                                          (["show", "neighbours"], "neighbors"), (["run", "--work", 1], "--workers")])
def test_a_near_miss_gets_its_word(words, meant):
    assert refusal(*words, status=2).endswith(f"did you mean '{meant}'?")


@pytest.mark.parametrize("words, choice", [(["reset"], "clear"), (["neighbor", "replace", "x"], "add, del, show"),
                                           (["bench", "--x"], "--search"), (["run", "--mode", "hub"], "router")])
def test_any_other_word_gets_the_choices(words, choice):
    said = refusal(*words, status=2)
    assert "did you mean" not in said and choice in said.partition("the choices are")[2]


@pytest.mark.parametrize("start", range(4))
def test_a_long_word_is_not_cut_inside_a_character(start):
    assert refusal("x" * start + "\U0001f600" * 40, status=2).count("\U0001f600") == (64 - start) // 4


@pytest.mark.parametrize("how", ["q", "signal"])
def test_top_ends_and_leaves_the_terminal_as_it_was(how):
    ours, theirs = pty.openpty()
    before = termios.tcgetattr(theirs)
    with Instance("--port", "a=dpdk:net_null0,no-rx=1", "--port", "b=dpdk:net_null1,no-rx=1") as wire:
        top = subprocess.Popen([SURPLUS, "top", "--interval", "1h", "--control", wire.control],
                               stdin=theirs, stdout=theirs)
        try:
            wait_for(lambda: termios.tcgetattr(theirs) != before)
            os.write(ours, b"xq") if how == "q" else top.send_signal(signal.SIGTERM)
            assert top.wait(10) == (0 if how == "q" else -signal.SIGTERM)
        finally:
            top.kill()
    assert termios.tcgetattr(theirs) == before
    os.close(ours)
    os.close(theirs)

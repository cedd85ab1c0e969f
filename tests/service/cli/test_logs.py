import json
import logging
import re
import subprocess
import sys
from contextlib import contextmanager

from bumpless.cli.logs import Repeats
from tests.support.network import until


def test_a_repeating_fault_is_counted_instead_of_logged():
    now_s, lines = 0, []
    repeats = Repeats(lambda: now_s)
    for now_s in range(601):
        for text in ["PV is bad", *["something else"] * (now_s == 300)]:
            record = logging.makeLogRecord({"msg": "A: %s", "args": (text,)})
            lines += [record.getMessage()] if repeats.filter(record) else []
    assert lines[:4] == ["A: PV is bad"] * 4
    assert "only counted" in lines[4]
    assert lines[5:] == ["A: something else", "A: PV is bad (and 595 more times since it was last logged)"]


LINES = 3000
FLOOD = f"""
import logging, sys, warnings
from bumpless.cli import logs
from bumpless.supervision.status import Status
from bumpless.web.metrics import render

logs.set_up(as_json=True, controlling=True)
for number in range({LINES}):
    logging.getLogger("bumpless").info("line %d %s", number, "x" * 1000)
    if sys.argv[2] == "every writer":
        print("x" * 1000)
        warnings.warn(str(number))
with open(sys.argv[1], "wb") as file:
    file.write(render(Status((), (), dict())))
sys.stdin.read()
"""


@contextmanager
def flooding(metrics, writers):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", FLOOD, metrics, writers], **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def dropped(metrics):
    found = metrics.exists() and re.search(r"(?m)^bumpless_log_lines_dropped_total (.+)\n", metrics.read_text())
    return found and float(found[1])


async def test_output_that_nobody_reads_holds_up_no_writer_and_no_exit(tmp_path):
    with flooding(tmp_path / "metrics", "every writer") as process:
        assert await until(lambda: dropped(tmp_path / "metrics")) > LINES
        process.stdin.close()
        assert process.wait(30) == 0


async def test_each_line_is_written_whole_or_counted_and_the_log_says_how_many(tmp_path):
    with flooding(tmp_path / "metrics", "the log") as process:
        count, messages = await until(lambda: dropped(tmp_path / "metrics")), []
        while not messages or messages[-1].startswith("line"):
            messages.append(json.loads(process.stderr.readline())["message"])
    assert messages.pop().startswith(f"{count:.0f} line(s) of output were dropped")
    assert len(messages) + count == LINES

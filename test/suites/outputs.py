"""Splitting the difference between two outputs of a test by statement."""

import re
import subprocess
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class Difference:
    """What one statement, or one step of an isolation test, printed without ashmemo and with it."""

    test: str
    statement: str
    plain: list[str] = field(default_factory=list)
    ours: list[str] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)

    def add(self, sign: str, line: str) -> None:
        if sign != "+":
            self.plain.append(line)
        if sign != "-":
            self.ours.append(line)
        if sign != " ":
            self.changes.append(sign + line)


def lines_of(text: bytes) -> list[str]:
    return text.decode(errors="replace").split("\n")


def echo_test(script: Path) -> Callable[[str], bool]:
    """Tell the lines in which a test repeats its input from those of its results."""
    if script.suffix == ".spec":
        return lambda line: line.startswith(("step ", "starting permutation"))
    return (set(lines_of(script.read_bytes())) - {""}).__contains__


def last_statement(echoed: list[str]) -> str:
    """Of statements that follow each other with no output between, only the last can have any."""
    statement, is_ended = "", False
    for line in echoed:
        if not line.lstrip().startswith("--"):
            statement = line if is_ended else f"{statement}\n{line}"
            is_ended = (statement.count("$$") % 2 == 0
                        and re.search(r";\s*(--.*)?$|^\\|^step |^starting", line) is not None)
    return statement.strip()


def differences(script: Path, plain: Path, ours: Path) -> Iterator[Difference]:
    merged = subprocess.run(
        ["diff", "--text", "--minimal", "--unchanged-line-format= %L", "--old-line-format=-%L",
         "--new-line-format=+%L", plain, ours], stdout=subprocess.PIPE, check=False).stdout
    is_echo = echo_test(script)
    echoed: list[str] = []
    current = None
    for line in lines_of(merged)[:-1]:
        sign, text = line[0], line[1:]
        if sign == " " and is_echo(text):
            if current and current.changes:
                yield current
            if current:
                echoed, current = [], None
            echoed.append(text)
        else:
            current = current or Difference(script.stem, last_statement(echoed))
            current.add(sign, text)
    if current and current.changes:
        yield current

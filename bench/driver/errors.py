"""What ends a section: a figure that would not mean what its label says."""


class BenchError(Exception):
    """A command failed, answers differ, or what was timed is not what was meant."""


def require(condition: bool, problem: str) -> None:
    if not condition:
        raise BenchError(problem)

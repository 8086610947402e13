"""Just enough of libpq to run statements on one connection and time them."""

import ctypes
import time
from ctypes import c_char_p, c_int, c_void_p
from typing import Any

from .errors import BenchError

COMMAND_OK, TUPLES_OK = 1, 2

library = ctypes.CDLL("libpq.so.5")


def declare(name: str, result: Any, *parameters: Any) -> Any:
    function = getattr(library, name)
    function.restype, function.argtypes = result, parameters
    return function


connectdb = declare("PQconnectdb", c_void_p, c_char_p)
status = declare("PQstatus", c_int, c_void_p)
error_message = declare("PQerrorMessage", c_char_p, c_void_p)
finish = declare("PQfinish", None, c_void_p)
execute = declare("PQexec", c_void_p, c_void_p, c_char_p)
result_status = declare("PQresultStatus", c_int, c_void_p)
ntuples = declare("PQntuples", c_int, c_void_p)
nfields = declare("PQnfields", c_int, c_void_p)
getvalue = declare("PQgetvalue", c_char_p, c_void_p, c_int, c_int)
clear = declare("PQclear", None, c_void_p)


class Connection:
    """Values come back as text, and NULL as the empty string."""

    def __init__(self, conninfo: str) -> None:
        self.handle = connectdb(conninfo.encode())
        if status(self.handle) != 0:
            message = error_message(self.handle).decode()
            self.close()
            raise BenchError(message)

    def __enter__(self) -> "Connection":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        finish(self.handle)
        self.handle = None

    def run(self, sql: str) -> list[list[str]]:
        """Run statements as one transaction, and return the last one's rows."""
        result = execute(self.handle, sql.encode())
        try:
            if result_status(result) not in (COMMAND_OK, TUPLES_OK):
                raise BenchError(f"{error_message(self.handle).decode()}in: {sql[:400]}")
            columns = range(nfields(result))
            return [[getvalue(result, row, column).decode() for column in columns]
                    for row in range(ntuples(result))]
        finally:
            clear(result)

    def column(self, sql: str) -> list[str]:
        return [row[0] for row in self.run(sql)]

    def value(self, sql: str) -> str:
        return self.run(sql)[0][0]

    def number(self, sql: str) -> int:
        return int(self.value(sql))

    def time(self, sql: str, at_least: float = 0) -> float:
        """The seconds that a statement takes, repeated until at_least seconds have passed."""
        started, runs = time.perf_counter(), 0
        while True:
            self.run(sql)
            runs += 1
            elapsed = time.perf_counter() - started
            if elapsed >= at_least:
                return elapsed / runs

"""The entry point: parse, run, and turn errors into a sentence and an exit status."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module

from stream_pricer.cli.parser import build_parser
from stream_pricer.errors import BrokerError, PricerError

_BLAS_THREADS = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def main(arguments: Sequence[str] | None = None) -> int:
    """0 on success, 2 for what only the user can put right, and 1 for any other failure."""
    # The matrices are small, and a pool of spinning threads would only delay quotes.
    for variable in _BLAS_THREADS:
        os.environ.setdefault(variable, "1")
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    options = build_parser().parse_args(arguments)
    module, function = options.handler.split(":")
    try:
        code = getattr(import_module(f"stream_pricer.cli.{module}"), function)(options)
        sys.stdout.flush()
        return int(code or 0)
    except PricerError as error:
        from stream_pricer.logs import printable

        print(f"stream-pricer: {printable(str(error))}", file=sys.stderr)
        return 1 if isinstance(error, BrokerError) else 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141

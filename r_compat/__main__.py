"""`python -m r_compat` runs the validation suite, and `python -m r_compat port` ports a script."""

import argparse
import io
import sys

from mgwrsar_py.errors import MgwrsarError
from r_compat import port, suite


def _port(arguments: list[str]) -> int:
    """Run the command `port` with those arguments, and return its exit status."""
    parser = argparse.ArgumentParser(
        "python -m r_compat port",
        description="Execute an R script that you trust, and repeat its calls to mgwrsar here.",
        epilog="The status is 0 if every call was proved, 1 if not, and 2 if the port could not be made.",
    )
    parser.add_argument("script")
    parser.add_argument("--out", help="the folder for the Python script, its data and its test")
    parser.add_argument("--overwrite", action="store_true", help="replace those files if they exist")
    parser.add_argument("--cwd", help="R's working directory; by default the script's folder")
    chosen = parser.parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a Windows code page cannot spell every name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        found = port(chosen.script, cwd=chosen.cwd)
        print(found)
        if chosen.out:
            print(
                f"\nWrote {found.write(chosen.out, overwrite=chosen.overwrite)}, with its data and its test."
            )
    except (MgwrsarError, OSError) as error:
        print(error, file=sys.stderr)
        return 2
    return int(not found.ok)


sys.exit(_port(sys.argv[2:]) if sys.argv[1:2] == ["port"] else suite.main())

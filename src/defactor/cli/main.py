"""Parses the command line. Each command imports only what it needs."""

import argparse
import atexit
import gc
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path

from defactor import __version__
from defactor.errors import DefactorError
from defactor.pipeline.snakemake import interrupts
from defactor.pipeline.threads import ask_for_one_thread


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command that the arguments name, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    cut = words.index("--") if "--" in words else len(words)
    parser = build_parser()
    arguments = vars(parser.parse_args(words[:cut]))
    command = arguments.pop("command")
    if command in ("run", "replicate"):
        arguments["snakemake"] = words[cut + 1 :]
    elif cut < len(words):
        parser.error("only run and replicate pass arguments after -- to Snakemake")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    ask_for_one_thread()
    if command != "replicate" and argv is None:
        # Much of the work is imports, and the collector would walk the libraries again and again.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    try:
        with interrupts.on_interrupt(interrupts.end_process) if command == "run" else nullcontext():
            return int(getattr(import_module(f"defactor.cli.{command}"), command)(**arguments))
    except DefactorError as error:
        print(f"Error: {error}", file=sys.stderr)
    except BrokenPipeError:  # as in `defactor show ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        print(
            f"Error: {error}. Check the path, its permissions and the free space.", file=sys.stderr
        )
    except KeyboardInterrupt:
        print(interrupts.MESSAGE, file=sys.stderr)
        return interrupts.STATUS
    return 1


def _positive(word: str) -> int:
    if not word.isdecimal() or int(word) < 1:
        raise argparse.ArgumentTypeError(f"'{word}' is not a whole number above 0")
    return int(word)


def _cores(word: str) -> int:
    return os.cpu_count() or 1 if word == "all" else _positive(word)


def build_parser() -> argparse.ArgumentParser:
    """Return the parser for every command and its flags."""
    parser = argparse.ArgumentParser(
        prog="defactor", description="Panel regressions with interactive fixed effects."
    )
    parser.add_argument("--version", action="version", version=f"defactor {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, help_text: str, *, config: bool = False) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=help_text, description=help_text, allow_abbrev=False)
        if config:
            sub.add_argument(
                "config",
                nargs="?",
                type=Path,
                default=Path("config.yaml"),
                help="default: config.yaml",
            )
        if name in ("run", "replicate"):
            sub.add_argument("-c", "--cores", type=_cores, default="all", help="default: all")
            sub.epilog = "Arguments after -- go to Snakemake, as in: -- --profile slurm"
        return sub

    init = command("init", "write a commented config.yaml for a data file")
    source = init.add_mutually_exclusive_group(required=True)
    source.add_argument("data", nargs="?", type=Path, help="the data file")
    source.add_argument("--example", action="store_true", help="lay out the bundled study")

    command("run", "bring the results up to date and print the estimates", config=True)
    command("status", "say what a run would redo, and why", config=True)
    audit = command("audit", "check every result against the data and the config", config=True)
    audit.add_argument("--recompute", action="store_true", help="also redo each stage's arithmetic")
    command("clean", "delete the superseded results that runs have set aside", config=True)

    show = command("show", "describe an artifact")
    show.add_argument("artifact", type=Path, help="such as results/models/demand/estimate.nc")
    show.add_argument("--csv", metavar="VARIABLE", help="print this variable as CSV")

    diff = command("diff", "say where two results folders part, and how the estimates differ")
    diff.add_argument("first", type=Path, metavar="A")
    diff.add_argument("second", type=Path, metavar="B")

    replicate = command("replicate", "rerun the papers' Monte Carlo tables")
    for flag, metavar, help_text in (
        (
            "--paper",
            "NAME",
            "chny2019, chny2018, nsyc2021, chen-2021, jin-su-2010, or our own: defactor",
        ),
        ("--table", "NAME", "such as 2 or C1"),
        ("--sizes", "NxT", "such as 50x25"),
    ):
        replicate.add_argument(flag, nargs="+", action="extend", metavar=metavar, help=help_text)
    replicate.add_argument(
        "--smallest", type=_positive, metavar="K", help="each table's K smallest sizes"
    )
    replicate.add_argument("--reps", type=_positive, help="replications: 500, or 200 with --quick")
    replicate.add_argument("--quick", action="store_true", help="a few cells from every paper")
    replicate.add_argument("--seed", type=int, default=0, help="the base seed; default: 0")
    replicate.add_argument(
        "--shard-size", type=_positive, default=250, help="replications in one job"
    )
    return parser

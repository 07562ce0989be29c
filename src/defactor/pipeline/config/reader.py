"""Reads a study's YAML file, however it was saved."""

import json
import re
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import accumulate, islice, takewhile
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from defactor.errors import DefactorError
from defactor.ingest.formats.encoding import to_utf8
from defactor.ingest.table import Log
from defactor.options import (
    Config,
    InvalidOptionsError,
    ModelOptions,
    Options,
    PanelOptions,
    TableOptions,
    validate,
)

MAX_BYTES = 2**20
MAX_DEPTH = 20
NO_BREAK = "\xa0"
MAX_VALUES = 200_000
# Placeholders for required keys that are missing or invalid, so that the rest can be checked.
PLACEHOLDERS = {"path": "data", "formula": "y ~ x"}
NO_MODEL = "\0"
SECTIONS: dict[str, type[Options]] = {"panels": PanelOptions, "models": ModelOptions}


@dataclass(frozen=True)
class PartialConfig:
    """The valid part of a config, so that all its errors can be reported in one pass."""

    config: Config
    errors: list[str]
    dropped: dict[tuple[str, str], set[str]]  # the invalid keys, by section and name
    warning: str = ""


def refusal(path: Path, errors: Iterable[str]) -> DefactorError:
    """Return one error that lists all of a config's errors, one to a line."""
    return DefactorError("\n".join(f"{path.name}: {problem}" for problem in dict.fromkeys(errors)))


def read_config(path: Path) -> Config:
    """Read and validate a config, or raise an error that lists everything wrong with it."""
    partial = read_partial_config(path)
    if partial.errors:
        raise refusal(path, partial.errors)
    return partial.config


def read_partial_config(path: Path) -> PartialConfig:
    """Read a config, and return its valid part along with its errors."""
    log = Log(path.name)
    source = _read_text(path, log)
    # Text from a web page may have no-break spaces throughout. They are kept only if the config is
    # valid with them.
    for text in (source, source.replace(NO_BREAK, " ")) if NO_BREAK in source else ():
        with suppress(DefactorError):
            if not (partial := _validate_partly(path, text, log)).errors:
                return partial
    return _validate_partly(path, source.replace(NO_BREAK, " "), log)


def _validate_partly(path: Path, source: str, log: Log) -> PartialConfig:
    """Parse and validate a config's text. Invalid keys are reported and left out."""
    values, errors = _parse(source, log)
    try:
        return PartialConfig(validate(Config, values), errors, {}, _encoding_warning(path, log))
    except InvalidOptionsError as error:
        errors += error.problems
    parts: dict[str, Any] = {}
    dropped = {}
    for section, kind in SECTIONS.items():
        if not (isinstance(values.get(section), dict) and values[section]):
            raise refusal(path, errors)
        parts[section] = {}
        for name, given in values[section].items():
            placeholders = {
                key: text for key, text in PLACEHOLDERS.items() if key in kind.model_fields
            }
            parts[section][name], dropped[section, name] = _valid_part(kind, given, placeholders)
    if isinstance(tables := values.get("tables"), dict):
        valid = {n: _valid_part(TableOptions, t, {"models": NO_MODEL}) for n, t in tables.items()}
        parts["tables"] = {name: table for name, (table, _) in valid.items()}
    return PartialConfig(_valid_part(Config, values | parts, parts)[0], errors, dropped)


def _encoding_warning(path: Path, log: Log) -> str:
    """Return a warning if the config's encoding had to be guessed, and otherwise "".

    The data reader's own warning will not do, since it names `encoding`, an option of data files.
    """
    if not log.warnings:
        return ""
    return (
        f"Warning: {path.name} is not UTF-8, so its accents and other scripts are a guess. Check "
        "your labels and titles in the tables, or save it as UTF-8."
    )


def _valid_part(
    kind: type[Options], given: Any, placeholders: dict[str, Any]
) -> tuple[Any, set[str]]:
    """Return the options without their invalid keys, and the names of those keys."""
    values = given if isinstance(given, dict) else {}
    try:
        return kind.model_validate(given), set()
    except ValidationError as error:
        keys = {str(problem["loc"][0]) for problem in error.errors() if problem["loc"]}
    valid = {key: value for key, value in values.items() if key not in keys}
    if keys:
        with suppress(ValidationError):
            return kind.model_validate(placeholders | valid), keys
    return kind.model_validate(placeholders), set(kind.model_fields)


def _read_text(path: Path, log: Log) -> str:
    if not path.is_file():
        raise DefactorError(
            f"There is no config file '{path}'. Write one with `defactor init DATA`, or lay out "
            "an example with `defactor init --example`."
        )
    if path.stat().st_size > MAX_BYTES:
        raise log.refusal(f"a config may have at most {MAX_BYTES:,} bytes. Is this a data file?")
    source = to_utf8(path.read_bytes(), None, log).decode().replace("\r\n", "\n")
    # The fence of a code block, copied along with it. Lines keep their numbers.
    fenced = re.fullmatch(r"(\s*)```\w* *(\n.*\n)``` *\s*", source, re.DOTALL)
    return fenced[1] + fenced[2] if fenced else source


def _parse(source: str, log: Log) -> tuple[dict[str, Any], list[str]]:
    """Return the YAML as plain values, and the errors that did not stop the parsing."""
    try:
        _check_depth(source, log)
        root = yaml.compose(source, yaml.SafeLoader)
    except yaml.YAMLError as error:
        raise log.refusal(_explain(error, source)) from None
    builder = _Builder(log, source)
    values = builder.build(root, 0) if root else None
    if not isinstance(values, dict):
        raise log.refusal("a config needs the keys `panels` and `models`.")
    return values, builder.errors


def _check_depth(source: str, log: Log) -> None:
    depth = 0
    for event in yaml.parse(source, yaml.SafeLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            raise log.refusal(f"it is nested more than {MAX_DEPTH} deep. Flatten it.")


def _explain(error: yaml.YAMLError, source: str) -> str:
    """Describe a YAML syntax error and its likely remedy."""
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return f"it is not valid YAML: {str(error).splitlines()[0]}."
    line = [*source.split("\n"), ""][min(mark.line, source.count("\n") + 1)]
    if "\t" in line:
        return f"line {mark.line + 1} has a tab, which YAML does not allow. Use spaces."
    return (
        f"line {mark.line + 1} is not valid YAML ({getattr(error, 'problem', '')}). Check its "
        "indent, and put quotes round a value that starts with a backtick, holds `: `, or has "
        "brackets or a comma and stands inside {...} or [...]."
    )


class _Builder:
    """Builds Python values from YAML nodes.

    Every scalar stays text, so that the unit NO is not false and 01001 is not octal.
    """

    def __init__(self, log: Log, source: str) -> None:
        self.log, self.source, self.count = log, source, 0
        self.errors: list[str] = []

    def build(self, node: yaml.Node, depth: int) -> Any:
        """Return a node as a list, a dictionary, a string or None."""
        self.count += 1
        if self.count > MAX_VALUES or depth > MAX_DEPTH:
            raise self.log.refusal("its aliases expand without bound. Write the values out.")
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, depth + 1) for item in self.items(node)]
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, depth + 1)
        text = node.value.strip(f" {NO_BREAK}") if _is_plain(node) else node.value
        return None if node.tag.endswith(":null") else text

    def mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        """Return a mapping with its merge keys applied, and report any repeated key."""
        own: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for key, value in self.entries(node):
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise self.log.refusal(f"line {line} has a key that is not a name.")
            if key.value in lines:
                self.errors.append(
                    f"line {line} repeats the key '{key.value}' of line {lines[key.value]}. "
                    "Remove or rename one."
                )
            lines[key.value] = line
            built = self.build(value, depth)
            if not key.tag.endswith(":merge"):
                own[key.value] = built
                continue
            for parent in built if isinstance(built, list) else [built]:
                if not isinstance(parent, dict):
                    raise self.log.refusal(f"line {line} merges something that is not a mapping.")
                inherited = parent | inherited
        return inherited | own

    def entries(self, node: yaml.MappingNode) -> list[tuple[yaml.Node, yaml.Node]]:
        """Return a mapping's entries, rejoining and reporting values that YAML cut at a comma.

        In {...}, YAML reads what follows a comma in a value as a key without a colon.
        """
        entries: list[tuple[yaml.Node, yaml.Node]] = []
        cut = {}
        for key, value in node.value:
            no_colon = ":" not in self.source[key.end_mark.index : value.end_mark.index + 1]
            bare = node.flow_style and no_colon and value.value == "" and _is_plain(key)
            if bare and entries and _is_plain(entries[-1][1]):
                name, start = entries.pop()
                entries.append((name, self.joined(start, key)))
                cut[name] = entries[-1][1]
            else:
                entries.append((key, value))
        for name, whole in cut.items():
            listed = (
                ""
                if _depth(whole.value.split(",")[0])
                else f", or write [{whole.value}] for a list"
            )
            self.note_cut(whole, f"the value of `{name.value}`", listed)
        return entries

    def items(self, node: yaml.SequenceNode) -> list[yaml.Node]:
        """Return a list's items, rejoining and reporting those that YAML cut at a comma.

        In [...], a comma inside a function's parentheses starts another item.
        """
        items, waiting = [], deque(node.value)
        while waiting:
            item = waiting.popleft()
            if node.flow_style and _is_plain(item) and _depth(item.value) > 0:
                pieces = list(takewhile(_is_plain, islice(waiting, MAX_DEPTH)))
                depths = accumulate(_depth(piece.value) for piece in [item, *pieces])
                if count := next((n for n, depth in enumerate(depths) if depth == 0), 0):
                    item = self.joined(item, [waiting.popleft() for _ in range(count)][-1])
                    self.note_cut(item, "an item")
            items.append(item)
        return items

    def joined(self, first: yaml.Node, last: yaml.Node) -> yaml.ScalarNode:
        """Return one scalar that has the source text from the node `first` to the node `last`."""
        start = self.source.rfind(first.value, first.start_mark.index, first.end_mark.index)
        text = self.source[max(start, first.start_mark.index) : last.end_mark.index]
        return yaml.ScalarNode("text", text, first.start_mark, last.end_mark)

    def note_cut(self, whole: yaml.Node, what: str, alternative: str = "") -> None:
        """Report that YAML cut a value at a comma, and show how to quote it."""
        quoted = json.dumps(" ".join(whole.value.split()), ensure_ascii=False)
        self.errors.append(
            f"line {whole.start_mark.line + 1}: YAML cut {what} at a comma. Put it in quotes, as "
            f"in {quoted}{alternative}."
        )


def _is_plain(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and not node.style and node.value != ""


def _depth(text: str) -> int:
    """Return how many parentheses the text leaves open."""
    return text.count("(") - text.count(")")

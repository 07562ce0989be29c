"""Reads a study's YAML file, however it was saved."""

from pathlib import Path
from typing import Any

import yaml

from defactor.errors import DefactorError
from defactor.ingest.formats.encoding import to_utf8
from defactor.ingest.table import Log
from defactor.options import Config, validate

MAX_BYTES = 2**20
MAX_DEPTH = 20
MAX_VALUES = 200_000


def read_config(path: Path) -> Config:
    log = Log(path.name)
    if not path.is_file():
        raise DefactorError(
            f"There is no config file '{path}'. Write one with `defactor init DATA`, or lay out "
            "an example with `defactor init --example`."
        )
    if path.stat().st_size > MAX_BYTES:
        raise log.refusal(f"a config may have at most {MAX_BYTES:,} bytes. Is this a data file?")
    source = to_utf8(path.read_bytes(), None, log).decode().replace("\r\n", "\n")
    try:
        _check_depth(source, log)
        root = yaml.compose(source, yaml.SafeLoader)
    except yaml.YAMLError as error:
        raise log.refusal(_explain(error, source)) from None
    values = _Builder(log).build(root, 0) if root else None
    if not isinstance(values, dict):
        raise log.refusal("a config needs the keys `panels` and `models`.")
    try:
        return validate(Config, values)
    except DefactorError as error:
        raise log.refusal(str(error)) from None


def _check_depth(source: str, log: Log) -> None:
    depth = 0
    for event in yaml.parse(source, yaml.SafeLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            raise log.refusal(f"it is nested more than {MAX_DEPTH} deep. Flatten it.")


def _explain(error: yaml.YAMLError, source: str) -> str:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return f"it is not valid YAML: {str(error).splitlines()[0]}."
    line = [*source.split("\n"), ""][min(mark.line, source.count("\n") + 1)]
    if "\t" in line:
        return f"line {mark.line + 1} has a tab, which YAML does not allow. Use spaces."
    return (
        f"line {mark.line + 1} is not valid YAML ({getattr(error, 'problem', '')}). Check its "
        "indent, and put quotes round a value that starts with a backtick or holds `: `."
    )


class _Builder:
    """Keeps every scalar as text, so that the unit NO is not false and 01001 is not octal."""

    def __init__(self, log: Log) -> None:
        self.log, self.count = log, 0

    def build(self, node: yaml.Node, depth: int) -> Any:
        self.count += 1
        if self.count > MAX_VALUES or depth > MAX_DEPTH:
            raise self.log.refusal("its aliases expand without bound. Write the values out.")
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, depth + 1)
        return None if node.tag.endswith(":null") else node.value

    def mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise self.log.refusal(f"line {line} has a key that is not a name.")
            if key.value in lines:
                raise self.log.refusal(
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

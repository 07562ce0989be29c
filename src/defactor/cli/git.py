"""Tells git to leave a study's bytes alone."""

import json
import re
from pathlib import Path

ATTRIBUTES = Path(".gitattributes")
WHY = "# An audit checks these files byte for byte, so git must not change their line endings."


def protect_line_endings(data: Path | str) -> None:
    """`data` is a file or a pattern. Existing rules stay, so then ours name only our own files."""
    if ATTRIBUTES.is_symlink():
        return
    if not ATTRIBUTES.exists():
        ATTRIBUTES.write_bytes(f"{WHY}\n* -text\n".encode())
        return
    patterns, content = ["/results/**"], ATTRIBUTES.read_bytes()
    if isinstance(data, str):
        patterns.append(f"/{data}")
    elif data.resolve().is_relative_to(Path.cwd()):
        name = re.sub(r"[][*?\\]", r"\\\g<0>", data.resolve().relative_to(Path.cwd()).as_posix())
        patterns.append(json.dumps(f"/{name}", ensure_ascii=False))
    rules = (f"{pattern} -text".encode(errors="replace") for pattern in patterns)
    if lines := [rule for rule in rules if rule not in content.splitlines()]:
        start = [] if content.endswith(b"\n") or not content else [b""]
        with ATTRIBUTES.open("ab") as stream:
            stream.write(b"\n".join([*start, WHY.encode(), *lines, b""]))
        print(f"Added to {ATTRIBUTES}, so that git leaves the data and the results as they are.")

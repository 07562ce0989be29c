"""Reads a file's bytes, and unpacks gzip, bzip2, xz and zip files."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any

from defactor.errors import DefactorError, listing, suggestion
from defactor.ingest.limits import check_file, check_unpacked, unpacked_limit
from defactor.ingest.table import Log, Settings

_STREAMS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}


def require_file(path: Path) -> None:
    """Raise an error unless the path is a file, and suggest a similar name in its folder."""
    if path.is_file():
        return
    if path.is_dir():
        raise DefactorError(f"The data file '{path}' is a folder. Name a file in it.")
    beside = sorted(entry.name for entry in path.parent.iterdir()) if path.parent.is_dir() else []
    hint = suggestion(path.name, beside, or_list=False) or "Check the path."
    raise DefactorError(f"The data file '{path}' does not exist. {hint}")


def read_bytes(path: Path, settings: Settings, log: Log) -> bytes:
    """Return a file's content, decompressed and taken out of a zip archive if necessary."""
    size = path.stat().st_size
    check_file(size, log)
    content = _decompressed(path.read_bytes(), size, log)
    if content.startswith(b"PK\x03\x04") and not is_workbook(content, size, log):
        archive = zipfile.ZipFile(io.BytesIO(content))
        member = archive.getinfo(_member(archive, settings, log))
        with archive, archive.open(member) as stream:
            content = _decompressed(stream.read(member.file_size), size, log)
    return content


def is_workbook(content: bytes, packed_bytes: int, log: Log) -> bool:
    """Return whether a zip file is an Excel workbook, and refuse one that unpacks too large.

    The declared sizes can be trusted, because zipfile never yields more than a member declares.
    """
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_unpacked(sum(member.file_size for member in archive.infolist()), packed_bytes, log)
        return "xl/workbook.xml" in archive.namelist()


def _decompressed(content: bytes, packed_bytes: int, log: Log) -> bytes:
    opener = next((opener for mark, opener in _STREAMS.items() if re.match(mark, content)), None)
    if opener is None:
        return content
    # No stream records its size reliably, so count without keeping what would pass the limit.
    size, limit, chunks = 0, unpacked_limit(packed_bytes), []
    with opener(io.BytesIO(content)) as stream:
        while size <= limit and (chunk := stream.read(2**22)):
            size += len(chunk)
            if size <= 2**26:
                chunks.append(chunk)
        check_unpacked(size, packed_bytes, log)
        if size <= 2**26:
            return b"".join(chunks)
        stream.seek(0)
        return bytes(stream.read())


def _member(archive: zipfile.ZipFile, settings: Settings, log: Log) -> str:
    """Return the name of the archive's member that holds the data."""
    names = [name for name in archive.namelist() if not name.endswith("/")]
    if settings.member in names:
        return str(settings.member)
    extras = (".", "metadata", "readme", "licen")
    data = [name for name in names if not PurePosixPath(name).name.lower().startswith(extras)]
    # In an R workspace, `member` names a data frame.
    if settings.member and not (len(data) == 1 and data[0].lower().endswith((".rda", ".rdata"))):
        hint = suggestion(settings.member, names)
        raise log.refusal(f"the archive has no member '{settings.member}'. {hint}")
    if len(data) != 1:
        raise log.refusal(f"the archive holds {listing(names) or 'no file'}. Set `member` to one.")
    if len(names) > 1:
        log.note(f"read '{data[0]}' from the archive (option `member`).")
    return data[0]

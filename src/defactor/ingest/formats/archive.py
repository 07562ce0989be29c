"""A file's bytes, out of any gzip or zip wrapping."""

import gzip
import io
import zipfile
from pathlib import Path, PurePosixPath

from defactor.errors import DefactorError, listing, suggestion
from defactor.ingest.limits import check_unpacked, unpacked_limit
from defactor.ingest.table import Log, Settings


def require_file(path: Path) -> None:
    if path.is_file():
        return
    if path.is_dir():
        raise DefactorError(f"The data file '{path}' is a folder. Name a file in it.")
    beside = sorted(entry.name for entry in path.parent.iterdir()) if path.parent.is_dir() else []
    hint = suggestion(path.name, beside)
    hint = hint if hint.startswith("Did") else "Check the path."
    raise DefactorError(f"The data file '{path}' does not exist. {hint}")


def read_bytes(path: Path, settings: Settings, log: Log) -> bytes:
    size = path.stat().st_size
    check_unpacked(size, size, log)
    content = path.read_bytes()
    if content.startswith(b"\x1f\x8b"):
        _measure_gzip(content, log)
        content = gzip.decompress(content)
    if content.startswith(b"PK\x03\x04") and not is_workbook(content, size, log):
        archive = zipfile.ZipFile(io.BytesIO(content))
        member = archive.getinfo(_member(archive, settings, log))
        with archive, archive.open(member) as stream:
            content = stream.read(member.file_size)
    return content


def is_workbook(content: bytes, packed_bytes: int, log: Log) -> bool:
    """Also checks the size of any zip file: zipfile never yields more than a member declares."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_unpacked(sum(member.file_size for member in archive.infolist()), packed_bytes, log)
        return "xl/workbook.xml" in archive.namelist()


def _measure_gzip(content: bytes, log: Log) -> None:
    # The size in a gzip trailer wraps round at 4 GiB, so count without keeping.
    size, limit = 0, unpacked_limit(len(content))
    with gzip.open(io.BytesIO(content)) as stream:
        while size <= limit and (chunk := stream.read(2**22)):
            size += len(chunk)
    check_unpacked(size, len(content), log)


def _member(archive: zipfile.ZipFile, settings: Settings, log: Log) -> str:
    names = [name for name in archive.namelist() if not name.endswith("/")]
    if settings.member:
        if settings.member not in names:
            hint = suggestion(settings.member, names)
            raise log.refusal(f"the archive has no member '{settings.member}'. {hint}")
        return settings.member
    extras = (".", "metadata", "readme", "licen")
    data = [name for name in names if not PurePosixPath(name).name.lower().startswith(extras)]
    if len(data) != 1:
        raise log.refusal(f"the archive holds {listing(names) or 'no file'}. Set `member` to one.")
    if len(names) > 1:
        log.note(f"read '{data[0]}' from the archive (option `member`).")
    return data[0]

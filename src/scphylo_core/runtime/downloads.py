"""Fetching a published file once, and checking its hash at every use."""

import gzip
import hashlib
import os
import zlib
from pathlib import Path

from platformdirs import user_cache_path

from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.files import PathLike, atomic_path
from scphylo_core.runtime.progress import show_status

_TIMEOUT_SECONDS = 30
_GZIP_START = b"\x1f\x8b"


class DownloadError(InputError, OSError):
    """A file could not be fetched."""


def download(url: str, sha256: str, cache: PathLike | None, credit: str, cure: str, *, name: str | None = None) -> Path:
    """Return the local path of a published file, and download it first if it is not there yet.

    Parameters
    ----------
    url
        The address of the file. Its last part is the local name, unless `name` is given.
    sha256
        The hash that the file must have, in hex digits. For a gzipped file, that of its content will do too.
    cache
        The folder to keep it in. The default is `SCPHYLO_DATA_DIR` if that is set, and else the user's cache folder.
    credit
        A sentence on whose file it is, which is shown when a download starts.
    cure
        A sentence on what else the user can do, which ends the message of a :class:`DownloadError`.
    name
        The local name. The file is gzipped or unpacked if need be, so that it is gzipped if this ends in `.gz`.
    """
    default_folder = user_cache_path("scphylo", appauthor=False) / "data"
    folder = Path(cache or os.environ.get("SCPHYLO_DATA_DIR") or default_folder).expanduser()
    path = folder / (name or url.split("/")[-1])
    has_copy = path.exists()
    if has_copy and has_hash(path, sha256):
        return path.absolute()

    if has_copy:
        show_status(f"scphylo: {path} is damaged, so it is downloaded again. {credit}")
    else:
        show_status(f"scphylo: downloading to {folder}. {credit}")
    try:
        _fetch(url, sha256, path, repack=name is not None)
    except (OSError, ValueError) as error:
        if has_copy:
            problem = f"The copy {path} is damaged, as its SHA256 hash is wrong, and it could not be downloaded again"
        else:
            problem = f"{path.name} could not be downloaded into {folder}"
        raise DownloadError(
            f"{problem} ({type(error).__name__}: {error}). Check the network, and that the folder can be written; or "
            f"fetch {url} elsewhere and copy it there under that name. {cure}"
        ) from error
    return path.absolute()


def _fetch(url: str, sha256: str, path: Path, *, repack: bool) -> None:
    """Download a file to `path`, unless its hash is wrong.

    `pooch.retrieve` is not used, since it prints, and makes files that only their owner can read.
    """
    import pooch

    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as scratch:
        downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
        downloader(url, str(scratch), None)
        if not has_hash(scratch, sha256):
            raise ValueError("what arrived does not have the published SHA256 hash")
        content = scratch.read_bytes()
        should_be_gzipped = path.suffix == ".gz"
        if repack and content.startswith(_GZIP_START) != should_be_gzipped:
            scratch.write_bytes(gzip.compress(content, 6) if should_be_gzipped else gzip.decompress(content))


def has_hash(path: Path, sha256: str) -> bool:
    """Return whether the file has this hash, or is gzipped and has it once it is unpacked."""
    for open_file in (open, gzip.open):
        try:
            with open_file(path, "rb") as file:
                if hashlib.file_digest(file, "sha256").hexdigest() == sha256.lower():
                    return True
        except (gzip.BadGzipFile, EOFError, zlib.error):
            return False
    return False

"""Fetching a published file once, and checking its hash at every use."""

import hashlib
import os
from pathlib import Path

from platformdirs import user_cache_path

from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.files import PathLike, atomic_path
from scphylo_core.runtime.progress import show_status

_TIMEOUT_SECONDS = 30


class DownloadError(InputError, OSError):
    """A file could not be fetched."""


def download(url: str, sha256: str, cache: PathLike | None, credit: str, cure: str) -> Path:
    """Return the local path of a published file, and download it first if it is not there yet.

    Parameters
    ----------
    url
        The address of the file. Its last part is the local name.
    sha256
        The hash that the file must have, in hex digits.
    cache
        The folder to keep it in. The default is `SCPHYLO_DATA_DIR` if that is set, and else the user's cache folder.
    credit
        A sentence on whose file it is, which is shown when a download starts.
    cure
        A sentence on what else the user can do, which ends the message of a :class:`DownloadError`.
    """
    default_folder = user_cache_path("scphylo", appauthor=False) / "data"
    folder = Path(cache or os.environ.get("SCPHYLO_DATA_DIR") or default_folder).expanduser()
    path = folder / url.split("/")[-1]
    has_copy = path.exists()
    if has_copy and _has_hash(path, sha256):
        return path.absolute()

    if has_copy:
        show_status(f"scphylo: {path} is damaged, so it is downloaded again. {credit}")
    else:
        show_status(f"scphylo: downloading to {folder}. {credit}")
    try:
        _fetch(url, sha256, path)
    except (OSError, ValueError) as error:
        if has_copy:
            problem = f"The copy {path} is damaged, as its SHA256 hash is wrong, and it could not be downloaded again"
        else:
            problem = f"{path.name} could not be downloaded into {folder}"
        raise DownloadError(
            f"{problem} ({type(error).__name__}: {error}). Check the network, and that the folder can be written; or "
            f"fetch {url} elsewhere and copy it there. {cure}"
        ) from error
    return path.absolute()


def _fetch(url: str, sha256: str, path: Path) -> None:
    """Download a file to `path`, unless its hash is wrong.

    `pooch.retrieve` is not used, since it prints, and makes files that only their owner can read.
    """
    import pooch

    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as scratch:
        downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
        downloader(url, str(scratch), None)
        if not _has_hash(scratch, sha256):
            raise ValueError("what arrived does not have the published SHA256 hash")


def _has_hash(path: Path, sha256: str) -> bool:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == sha256.lower()

"""Fetching a published file once, and checking its hash at every use."""

import os
from pathlib import Path

from platformdirs import user_cache_path

from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.files import PathLike
from scphylo_core.runtime.progress import notify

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
    import pooch

    default_folder = user_cache_path("scphylo", appauthor=False) / "data"
    folder = Path(cache or os.environ.get("SCPHYLO_DATA_DIR") or default_folder).expanduser()
    name = url.split("/")[-1]
    if not (folder / name).exists():
        notify(f"scphylo: downloading to {folder}. {credit}")
    try:
        downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
        return Path(pooch.retrieve(url, f"sha256:{sha256}", name, folder, downloader=downloader))
    except (OSError, ValueError) as error:
        raise DownloadError(
            f"{name} could not be downloaded into {folder} ({type(error).__name__}: {error}). Check the network, and "
            f"that the folder can be written; or fetch {url} elsewhere and copy it there. {cure}"
        ) from error

"""Fetching a published file once, and checking its hash at every use."""

import os
from pathlib import Path

from platformdirs import user_cache_path

from scphylo_core.runtime.errors import InputError
from scphylo_core.runtime.files import PathLike
from scphylo_core.runtime.progress import notify


class DownloadError(InputError, OSError):
    """A file could not be fetched."""


def download(url: str, sha256: str, cache: PathLike | None, credit: str, cure: str) -> Path:
    """The file in `cache`, else in `SCPHYLO_DATA_DIR`, else in the user's cache folder. `cure` ends the error."""
    import pooch

    usual = user_cache_path("scphylo", appauthor=False) / "data"
    folder = Path(cache or os.environ.get("SCPHYLO_DATA_DIR") or usual).expanduser()
    name = url.rpartition("/")[2]
    if not (folder / name).exists():
        notify(f"scphylo: downloading to {folder}. {credit}")
    try:
        return Path(pooch.retrieve(url, f"sha256:{sha256}", name, folder, downloader=pooch.HTTPDownloader(timeout=30)))
    except (OSError, ValueError) as error:
        raise DownloadError(
            f"{name} could not be downloaded into {folder} ({type(error).__name__}: {error}). Check the network, and "
            f"that the folder can be written; or fetch {url} elsewhere and copy it there. {cure}"
        ) from error

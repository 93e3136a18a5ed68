"""Getting a corpus's source from a folder, an archive or a URL."""

import http.client
import tarfile
import urllib.request
import zipfile
from pathlib import Path

from torchseg._support.progress import progress
from torchseg.errors import TorchsegError, require


def obtain(source: str, marker: str, scratch: Path) -> Path:
    """Download and unpack the source if necessary, and return its folder that contains the folder `marker`."""
    path = _download(source, scratch / "download") if source.startswith(("http://", "https://")) else Path(source)
    require(path.exists(), f"{source}: no such file or folder")
    if path.is_file():
        path = _unpack(path, scratch / "source", source)
    roots = [folder for folder in (path, *sorted(path.iterdir())) if (folder / marker).is_dir()]
    roots += [path.absolute().parent] * (path.name == marker)
    require(roots, f"{source} does not look like this corpus: it has no folder '{marker}'")
    return roots[0]


def _download(url: str, target: Path) -> Path:
    try:
        with urllib.request.urlopen(url, timeout=60) as response, target.open("wb") as file:
            size = response.length
            with progress(None, "Downloading", "B", total=size, unit_scale=True) as bar:
                while chunk := response.read(1 << 20):
                    bar.update(file.write(chunk))
    except (OSError, http.client.HTTPException) as error:
        raise TorchsegError(f"could not download {url} ({error}); give a local copy as --source") from error
    require(size in (None, target.stat().st_size), f"the download of {url} was cut off; try again")
    return target


def _unpack(archive: Path, folder: Path, source: str) -> Path:
    try:
        if zipfile.is_zipfile(archive):
            with zipfile.ZipFile(archive) as zipped:
                zipped.extractall(folder)
        else:
            with tarfile.open(archive) as tar:
                tar.extractall(folder, filter="data")  # refuses paths and links that leave the folder
    except (tarfile.TarError, zipfile.BadZipFile, EOFError) as error:
        raise TorchsegError(f"{source} cannot be unpacked: {str(error).splitlines()[0]}") from error
    return folder

"""Find the files of a data set in MNE's data folder, and download those that are missing."""

import functools
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path

import mne
import pooch
from mne.utils import logger

from .._core._types import PathLike, State, Verbose

OFFLINE_KEY = "MNE_ADAPTSPEC_OFFLINE"
_TIMEOUT = 15  # seconds of silence, so that a blocked network fails instead of hanging


class DatasetUnavailableError(FileNotFoundError):
    """A data set is not in the data folder, and could not or may not be downloaded.

    The message says which file to put where.
    """


@mne.verbose
def fetch_dataset(
    name: str, *, path: PathLike | None = None, download: bool = True, verbose: Verbose = None
) -> Path:
    """Get the files of a data set, downloading those that are missing or damaged.

    Every file is checked against its SHA-256, and a download gets its name only after passing.
    The ``load_*`` functions call this and then read the files.

    Parameters
    ----------
    name : "eegbci" | "eeglab" | "erp_groups" | "fmri" | "soi"
        The data set. For ``"eegbci"`` these are runs 1, 2, 4, 8 and 12 of subject 1.
    path : path-like | None
        The data folder. None takes the first that is set of MNE's settings (or environment
        variables) ``MNE_DATASETS_ADAPTSPEC_PATH`` and ``MNE_DATA``, else ``~/mne_data``. For
        ``"eegbci"``, which is shared with MNE, the first is ``MNE_DATASETS_EEGBCI_PATH``.
    download : bool
        With False, the network is never tried. Setting the environment variable
        ``MNE_ADAPTSPEC_OFFLINE=1`` does the same for every call.
    verbose : bool | str | int | None
        How much to log, as in MNE.

    Returns
    -------
    folder : pathlib.Path
        The folder that holds the files.

    Raises
    ------
    DatasetUnavailableError
        If a file is not there and cannot be downloaded.
    """
    if name not in registry():
        raise ValueError(f"name must be one of {list(registry())}, got {name!r}.")
    fetch_files(name, registry()[name]["files"], path, download)
    return dataset_folder(name, path)


@functools.cache
def registry() -> State:
    """Read the registry: beside this module in a wheel, at the top of a checkout otherwise."""
    here = Path(__file__).resolve().parent
    file = here / "registry.toml"
    if not file.is_file():
        file = here.parents[1] / "datasets" / "registry.toml"
    return tomllib.loads(file.read_text(encoding="utf-8"))


def dataset_folder(name: str, path: PathLike | None) -> Path:
    """Return where the files of a data set belong. Nothing is created."""
    if name == "eegbci":
        return _data_folder(name, path) / "MNE-eegbci-data" / "files" / "eegmmidb" / "1.0.0"
    return _data_folder(name, path) / "MNE-adaptspec-data" / name


def fetch_files(
    name: str, fnames: Iterable[str], path: PathLike | None, download: bool
) -> list[Path]:
    """Return the paths of some files of a data set, each present and sound."""
    entry, folder = registry()[name], dataset_folder(name, path)
    fnames = list(fnames)

    def missing() -> list[str]:
        return [f for f in fnames if not _is_sound(folder / f, entry["files"].get(f))]

    def unavailable(reason: str) -> DatasetUnavailableError:
        steps = "".join(
            f"\n  {entry['address']}{fname}\n    as {folder / fname}"
            + (" (the file now there has the wrong checksum)" if (folder / fname).exists() else "")
            for fname in missing()
        )
        return DatasetUnavailableError(
            f"The {name} data are not in the data folder, and {reason}. "
            f"To get them by hand, save{steps}"
        )

    for fname in missing():
        if not download:
            raise unavailable("download=False")
        if mne.get_config(OFFLINE_KEY, "").lower() not in ("", "0", "false", "no"):
            raise unavailable(f"{OFFLINE_KEY} forbids downloads")
        logger.info(f"Downloading {fname} ({entry['citation']}; terms: {entry['license']})")
        try:
            _download(name, fname, path)
        except OSError as error:
            raise unavailable(f"the download failed ({error})") from error
        except ValueError as error:
            raise unavailable(f"the download of {fname} had the wrong checksum") from error
    return [folder / fname for fname in fnames]


def _data_folder(name: str, path: PathLike | None) -> Path:
    if path is None:
        key = f"MNE_DATASETS_{'EEGBCI' if name == 'eegbci' else 'ADAPTSPEC'}_PATH"
        path = mne.get_config(key) or mne.get_config("MNE_DATA") or "~/mne_data"
    return Path(path).expanduser()


def _is_sound(file: Path, checksum: str | None) -> bool:
    return file.is_file() and (checksum is None or pooch.file_hash(str(file)) == checksum)


def _download(name: str, fname: str, path: PathLike | None) -> None:
    entry = registry()[name]
    if name == "eegbci":
        subject, run = map(int, re.findall(r"\d+", Path(fname).stem))
        mne.datasets.eegbci.load_data(
            subject,
            run,
            path=_data_folder(name, path),
            force_update=True,
            update_path=False,
            base_url=entry["address"],
        )
    else:
        store = pooch.Pooch(dataset_folder(name, path), entry["address"], entry["files"])
        store.fetch(fname, downloader=pooch.HTTPDownloader(timeout=_TIMEOUT))

"""The sample rig files, which an installed servolab carries with it."""

from pathlib import Path

from servolab.errors import InputError
from servolab.files import PathLike, write_whole

_PACKAGE = Path(__file__).parent.parent


def sample_rigs() -> list[Path]:
    """Every sample: inside an installed package, or else at the top of the checkout."""
    installed = _PACKAGE / "hw_configs"
    folder = installed if installed.is_dir() else _PACKAGE.parent.parent / "hw_configs"
    return sorted(folder.glob("*.toml"))


def sample_rig(name: str) -> Path:
    """Find one of the sample rig files that come with servolab.

    Parameters
    ----------
    name : such as ``"virtual_serial"``, with or without ``.toml``. ``servolab rigs --list`` names them all.

    Returns
    -------
    The file's path, for ``load_rig``.

    Examples
    --------
    >>> load_rig(sample_rig("virtual_serial")).rate
    200.0
    """
    samples = {path.stem: path for path in sample_rigs()}
    if (stem := name.removesuffix(".toml")) not in samples:
        raise InputError(f"{name}: no such sample rig; use one of {', '.join(samples)}")
    return samples[stem]


def describe_sample(path: Path) -> str:
    """What a sample is for: its first line."""
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


def copy_sample(path: Path, folder: PathLike) -> Path | None:
    """Copy a sample into ``folder`` and return the copy; None if another file of that name had to be kept."""
    target, content = Path(folder) / path.name, path.read_bytes()
    try:
        return target if target.read_bytes() == content else None
    except (FileNotFoundError, NotADirectoryError):
        write_whole(target, content)
        return target
    except OSError as error:
        raise InputError(f"{target}: cannot be used ({error.strerror}); choose another folder") from error

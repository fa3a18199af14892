"""Write a file without risk to the one that it replaces: first as a draft, which takes its place once it is
whole.

Every file that the package writes goes through `replacing`.
"""

import contextlib
import os
import shutil
import stat
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path


def _keep_permissions(target: Path, draft: Path) -> None:
    """Give the draft the permissions of the file that it will replace."""
    if target.is_file() and draft.is_file():
        with contextlib.suppress(OSError):  # some network drives have none
            shutil.copymode(target, draft)


def _flush(path: Path) -> None:
    """Force a file onto the disk.

    A full disk may show only now, and a power cut must not leave an empty file in the old one's place.
    """
    if path.is_file():
        with open(path, "rb+") as file:
            os.fsync(file.fileno())


def _move_into_place(drafts: list[Path], outdated: list[Path], target: Path, attic: Path) -> None:
    """Move the `outdated` files into the folder `attic`, and the drafts beside the target.

    If any move fails, all earlier ones are undone.
    """
    moves = [(path, attic / path.name) for path in outdated]
    # The main file goes last. Replacing it is one step, which needs no undoing.
    moves += [
        (draft, target.with_name(draft.name))
        for draft in sorted(drafts, key=lambda draft: draft.name == target.name)
    ]
    attic.mkdir()
    done = []
    try:
        for source, destination in moves:
            source.replace(destination)
            done.append((source, destination))
    except BaseException:
        for source, destination in reversed(done):
            destination.replace(source)
        raise


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str], side_files: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield the path of a draft to write, as a file or as a folder. It then takes the place of `path`.

    Any other files that are written beside the draft come along, as GDAL's do. The `side_files` of the old
    file are removed. If anything fails, the old files stay as they were.
    """
    if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
        yield Path(path)  # a pipe or a device cannot be replaced
        return
    target = Path(os.path.realpath(path))
    # Unlike a temporary folder, this one has its parent's permissions, and passes them on under Windows.
    scratch = target.with_name(f".{uuid.uuid4().hex[:12]}.partial")
    is_private = os.name == "posix" and target.exists() and not target.stat().st_mode & stat.S_IROTH
    try:
        scratch.mkdir(0o700 if is_private else 0o777)
        (scratch / "new").mkdir()
        draft = scratch / "new" / target.name
        yield draft
        drafts = list(draft.parent.iterdir())
        for written in drafts:
            _flush(written)
        _keep_permissions(target, draft)
        in_the_way = [target.with_name(one.name) for one in drafts if one != draft or draft.is_dir()]
        outdated = [one for one in dict.fromkeys([*side_files, *in_the_way]) if one.exists()]
        _move_into_place(drafts, outdated, target, scratch / "old")
    except OSError as error:
        if error.filename is None or scratch.name not in os.fspath(error.filename):
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)

"""HDF5, and MATLAB v7.3 which is built on it, through h5py. Nothing outside the file is followed."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ccqnet.errors import RecordingError, require
from ccqnet.readers import cwru
from ccqnet.readers.channel import MAX_CHANNELS, FileChannel, OpenFile, refuse_if_too_large
from ccqnet.readers.hdf5_cut import Beginning, CutFile, Lost
from ccqnet.readers.variables import CUT_SHORT, MAX_SIDE_BY_SIDE, Variables, variable_channels

_MAX_OBJECTS = 8 * MAX_CHANNELS
_MATLAB_NUMBERS = ("double", "single", "int", "uint")
# The attributes by which NetCDF's conventions pack values into integers, and mark those that are missing.
_SCALE, _OFFSET, _MISSING = "scale_factor", "add_offset", ("_FillValue", "missing_value")


class _Unpacked:
    """Stored values times the scale, plus the offset. A missing one is NaN."""

    def __init__(self, array: Any, attributes: Any) -> None:
        self._array, self.shape, self.dtype = array, array.shape, np.dtype(np.float64)
        self._scale, self._offset = (
            float(np.asarray(attributes.get(key, default)).item())
            for key, default in ((_SCALE, 1), (_OFFSET, 0))
        )
        self._missing = np.concatenate([np.ravel(attributes.get(key, [])) for key in _MISSING]).astype(float)

    def __getitem__(self, index: tuple[int | slice, ...]) -> Any:
        values = np.asarray(self._array[index], np.float64)
        return np.where(np.isin(values, self._missing), np.nan, values * self._scale + self._offset)


class _Transposed:
    """MATLAB stores its matrices with the axes reversed."""

    def __init__(self, dataset: Any) -> None:
        self._dataset, self.shape, self.dtype = dataset, dataset.shape[::-1], dataset.dtype

    def __getitem__(self, index: tuple[int | slice, ...]) -> Any:
        return np.transpose(self._dataset[index[::-1]])


def _add_dataset(variables: Variables, name: str, dataset: Any) -> None:
    if dataset.external or dataset.is_virtual:
        variables.skipped.append(f"{name!r} is stored in another file")
        return
    # No filter packs a signal this tightly: the rest was declared and never written.
    stored = dataset.id.get_storage_size()
    if not stored or dataset.nbytes > 2000 * stored + (1 << 20):
        variables.skipped.append(f"{name!r} declares {dataset.size:,} values that it does not hold")
        return
    refuse_if_too_large(int(np.prod(dataset.chunks or 0)) * dataset.dtype.itemsize, "an HDF5 chunk", 1 << 30)
    array = Beginning(dataset) if variables.cut_short and dataset.size > MAX_SIDE_BY_SIDE else dataset
    if dataset.dtype.kind in "iuf" and any(key in dataset.attrs for key in (_SCALE, _OFFSET, *_MISSING)):
        try:
            array = _Unpacked(array, dataset.attrs)
        except (TypeError, ValueError) as error:
            raise RecordingError(
                f"{name!r} has a {_SCALE}, {_OFFSET} or fill value that is not one number; save it unpacked"
            ) from error
    matlab_class = variables.settings.get(f"{name}/MATLAB_class")
    if matlab_class is None:
        variables.add_array(name, array)
    elif matlab_class == "char" and dataset.size < 256:
        variables.add_setting(name, dataset[()].astype("<u2").tobytes().decode("utf-16-le", "replace"))
    elif str(matlab_class).startswith(_MATLAB_NUMBERS) and "MATLAB_empty" not in dataset.attrs:
        variables.add_array(name, _Transposed(array), by_column=True)
    else:
        variables.skipped.append(f"{name!r} is a MATLAB {matlab_class}")


def _members(h5py: Any, root: Any, name: str, item: Any) -> list[tuple[str, Any, Any]] | None:
    """The name of each, with the group and the key that open it. None for a dataset of plain values."""
    if isinstance(item, h5py.Group):
        keys = [key for key in item if isinstance(item.get(key, getlink=True), h5py.HardLink)]
        return [(f"{name}/{key}".lstrip("/"), item, key) for key in keys if key[0] != "#"]
    if not isinstance(item, h5py.Dataset) or not item.size:
        return []
    if not h5py.check_ref_dtype(item.dtype) or item.size > MAX_CHANNELS:
        return None
    # A MATLAB cell, or one field of a struct array, whose elements each have a scope of their own.
    parent, _, key = name.rpartition("/")
    cell = "MATLAB_class" in item.attrs or not parent
    return [
        (f"{name}[{index}]" if cell else f"{parent}[{index}]/{key}", root, reference)
        for index, reference in enumerate(np.ravel(item[()]))
        if reference
    ]


def _collect(h5py: Any, root: Any, cut_short: bool) -> Variables:
    variables, seen, waiting = Variables(cut_short=cut_short), set(), [("", root, "/")]
    while waiting:
        name, group, key = waiting.pop()
        try:
            if (item := group[key]).id in seen:
                continue
            seen.add(item.id)
            for attribute in item.attrs:
                with suppress(OSError, TypeError):  # a type that NumPy lacks
                    variables.add_setting(f"{name}/{attribute}".lstrip("/"), item.attrs[attribute])
            if (members := _members(h5py, root, name, item)) is None:
                _add_dataset(variables, name, item)
            waiting += reversed(members or [])
        except Lost:
            continue
        if len(seen) + len(waiting) > _MAX_OBJECTS:
            raise RecordingError(f"holds more than {_MAX_OBJECTS:,} objects; save the signals alone")
    return variables


def read_channels(file: OpenFile) -> list[FileChannel]:
    h5py = require("h5py", "formats", "Reading HDF5 or MATLAB v7.3")
    # The cache holds one large compressed chunk, which would else be unpacked again for each piece of it.
    options, cut_short = {"rdcc_nbytes": 16 << 20}, False
    try:
        root = h5py.File(file.path, "r", locking=False, **options)
    except OSError as error:
        if not (cut_short := "truncated file" in str(error)):
            raise
        root = h5py.File(file.stack.enter_context(CutFile(file.path)), "r", **options)
        file.warn(CUT_SHORT)
    channels = variable_channels(_collect(h5py, file.stack.enter_context(root), cut_short))
    cwru.apply_naming(channels, Path(file.name).stem)
    return channels

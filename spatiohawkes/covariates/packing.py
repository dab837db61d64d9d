"""This module applies the CF attributes that say what an xarray grid's stored numbers mean.

xarray keeps attributes through arithmetic, so they can outlive their meaning. It drops the
`encoding` then, which tells an array computed from a file's from the one that was read.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from spatiohawkes._types import Bools, Floats
from spatiohawkes.covariates.sources import called

_REOPEN = "Open the file with mask_and_scale=True before computing, or delete the attribute."
_LARGEST_PACKED = 2**16


@dataclass(frozen=True)
class Packing:
    """The packing of a grid, whose values are `scale` times the stored numbers, plus `offset`."""

    name: str
    array: Any
    scale: float
    offset: float
    notes: tuple[str, ...]

    @classmethod
    def of(cls, name: str, array: Any) -> "Packing":
        factors: list[float] = []
        notes = []
        for shared, by_band, default in (
            ("scale_factor", "scales", 1),
            ("add_offset", "offsets", 0),
        ):
            listed = _numbers(array.attrs.get(by_band, array.attrs.get(shared, default)))
            band = 1 if len(set(listed)) == 1 else _band_number(array)
            if 1 <= band <= len(listed):
                factors.append(float(listed[band - 1]))
            else:
                factors.append(default)
                notes.append(
                    f"{called(name)} has {by_band} for several bands, but no band number, so none "
                    f"is applied. {_REOPEN}"
                )
        return cls(name, array, factors[0], factors[1], tuple(notes))

    def unpack(self, values: Floats) -> tuple[Floats, list[str]]:
        """Return the real values, NaN where they are missing, and notes on any guess."""
        notes = list(self.notes)
        if self._is_computed and np.isin(values[~np.isnan(values)], (0, 1)).all():
            return values, notes  # An indicator, which no attribute of its source describes.
        packed = (self.scale, self.offset) != (1, 0)
        if packed and not self._is_as_read and (stored := self._repacked(values)) is not None:
            notes.append(
                f"{called(self.name)} has a scale_factor or add_offset that seems to have been "
                f"applied already, so it is not applied again. {_REOPEN}"
            )
            return np.where(self._is_nodata(stored), np.nan, values), notes
        if packed and self._is_computed:
            notes.append(
                f"{called(self.name)} was computed from a packed raster, whose scale_factor and "
                f"add_offset are applied to it. {_REOPEN}"
            )
        stored = self._with_sign(values) if "_Unsigned" in self.array.attrs else values
        missing = self._is_nodata(stored)
        invalid = self._is_invalid(stored) & ~missing
        if not self._is_computed:
            missing |= invalid
        elif 0 < invalid.sum() < np.isfinite(values).sum() / 2:
            notes.append(
                f"{called(self.name)} has values outside its valid range. They are kept, since it "
                "was computed from the array that the range describes. Mask them with .where(), "
                "or delete the attribute."
            )
        return np.where(missing, np.nan, stored * self.scale + self.offset), notes

    @property
    def _is_as_read(self) -> bool:
        return bool({"source", "dtype", "rasterio_dtype"} & self.array.encoding.keys())

    @property
    def _is_computed(self) -> bool:
        """Whether its coordinates come from a file, while its values no longer do."""
        from_file = (
            "dtype" in axis.encoding or "GeoTransform" in axis.attrs
            for axis in self.array.coords.values()
        )
        return not self._is_as_read and any(from_file)

    @property
    def _stored_type(self) -> np.dtype:
        return np.dtype(self.array.encoding.get("dtype", self.array.dtype))

    def _repacked(self, values: Floats) -> Floats | None:
        """Recover the stored integers, if these values are what unpacking them would give."""
        if not (values % 1 > 0).any():
            return None
        stored = (values - self.offset) / self.scale
        whole = np.round(stored)
        astray = (np.abs(stored - whole) > 0.02) | (np.abs(whole) > _LARGEST_PACKED)
        return None if astray.any() else whole

    def _with_sign(self, stored: Floats) -> Floats:
        """Apply `_Unsigned`, by which NetCDF 3 keeps unsigned integers in signed types."""
        flag = self.array.attrs.get("_Unsigned", self.array.encoding.get("_Unsigned"))
        if str(flag).lower() != "true" or self._stored_type.kind != "i":
            return stored
        return np.where(stored < 0, stored + 256.0**self._stored_type.itemsize, stored)

    def _attribute(self, key: str) -> Floats:
        """Read an attribute's numbers, rounded and signed as the array's are."""
        numbers = _numbers(self.array.attrs.get(key))
        if self.array.dtype.kind == "f":
            with np.errstate(over="ignore"):
                numbers = numbers.astype(self.array.dtype).astype(float)
        return self._with_sign(numbers)

    def _is_nodata(self, stored: Floats) -> Bools:
        codes = [self._attribute(key) for key in ("_FillValue", "missing_value", "nodata")]
        return np.isin(stored, np.concatenate(codes))

    def _is_invalid(self, stored: Floats) -> Bools:
        """Find the values outside the valid range, which xarray never masks."""
        attributes = self.array.attrs
        encoding = self.array.encoding
        given = [attributes.get(key) for key in ("valid_range", "valid_min", "valid_max")]
        if all(limit is None for limit in given):
            return np.zeros(stored.shape, bool)
        limits = self._attribute("valid_range")
        if len(limits) != 2:
            limits = np.r_[
                self._attribute("valid_min").max(initial=-np.inf),
                self._attribute("valid_max").min(initial=np.inf),
            ]
        # The limits are stored numbers, unless they are floats beside packed integers.
        floats = any(np.asarray(limit).dtype.kind == "f" for limit in given)
        real_limits = floats and self._stored_type.kind in "iu"
        step = encoding.get("scale_factor", self.scale)
        if real_limits:
            values = stored * self.scale + self.offset
            rounding = abs(step) / 2
        else:
            # xarray has applied whatever it moved to the encoding.
            values = (stored - encoding.get("add_offset", 0)) / encoding.get("scale_factor", 1)
            rounding = 0.5 if self._stored_type.kind in "iu" else 0.0
        return (values < limits[0] - rounding) | (values > limits[1] + rounding)


def _numbers(attribute: Any) -> Floats:
    """Read the numbers in an attribute, which GDAL may give as text."""
    if isinstance(attribute, str):
        attribute = re.findall(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?", attribute)
    return np.ravel(np.asarray([] if attribute is None else attribute, dtype=float))


def _band_number(array: Any) -> int:
    """Return rioxarray's number for the one band that is left, or 0 if it is lost."""
    band = array.coords.get("band")
    return int(band) if band is not None and not band.ndim and band.dtype.kind in "iu" else 0

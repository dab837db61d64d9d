"""ArviZ 0.x data that can be written to files, whose formats read a slash as a group."""

from typing import Any

import arviz

from spatiohawkes.results.arviz_names import without_slashes


class InferenceData(arviz.InferenceData):
    """ArviZ data whose coefficients keep their names in memory, and have ÷ for / in files."""

    def to_netcdf(self, *args: Any, **options: Any) -> Any:
        return self._renamed().to_netcdf(*args, **options)

    def to_zarr(self, *args: Any, **options: Any) -> Any:
        return self._renamed().to_zarr(*args, **options)

    def to_datatree(self) -> Any:
        return self._renamed().to_datatree()

    def _renamed(self) -> Any:
        return arviz.InferenceData(attrs=self.attrs, **without_slashes(dict(self.items())))

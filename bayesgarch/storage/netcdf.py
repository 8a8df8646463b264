"""# SWEEP"""

from typing import Any

import xarray as xr

type Variables = Any


class Group(xr.Dataset):
    __slots__ = ()

    def __init__(self, variables: Any = None, attributes: Any = None, **more: Any) -> None:
        super().__init__(variables, **({"attrs": attributes} | more))

    @property
    def attributes(self) -> Any:
        return self.attrs

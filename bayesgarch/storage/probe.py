"""Run as a program, reads a group of the netCDF file on standard input, in a limited time.

On some damage HDF5 crashes, or spins where no signal reaches it. So a file that no checksum vouches
for is first read in a process that can be lost. It imports nothing of the package, to start soon.
"""

import faulthandler
import sys

import h5netcdf
import h5py

_SECONDS, _BYTES_A_SECOND = 3, 10**7

if __name__ == "__main__":
    content, name = sys.stdin.buffer.read(), sys.argv[1]
    faulthandler.dump_traceback_later(_SECONDS + len(content) / _BYTES_A_SECOND, exit=True)
    with h5py.File.in_memory(content) as image, h5netcdf.File(image) as file:
        dict(file.attrs)
        for each in (file[name], *file[name].variables.values()) if name in file.groups else ():
            dict(each.attrs), tuple(each.dimensions)
            # Text lies in heaps, where HDF5 spins. No sound file has more cells than bytes.
            if isinstance(each, h5netcdf.Variable) and image[each.name].size <= len(content):
                each[...]

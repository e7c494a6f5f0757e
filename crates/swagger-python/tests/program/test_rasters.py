"""Scenes as GDAL, HDF5 and NetCDF write them, and maps as GDAL reads them."""

import gzip
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import openpyxl
import pytest
import rasterio
import tifffile
from rasterio.transform import Affine

RNG = np.random.default_rng(0)
LIBRARY = RNG.uniform(0.1, 0.6, (6, 4))
TRUTH = RNG.dirichlet([2, 2], (20, 36))
STORED = np.round(1e4 * TRUTH @ LIBRARY[:, [0, 3]].T + 1000).transpose(2, 0, 1)
SOLVE = "solve --matrix a.npy --structure groups:2 --sum-to-one -o x.npy --abundances map.tif --data"
GRID = Affine(30, 0, 288000, 0, -30, 9120000)


def write(name, bands, dtype, scale=None, **profile):
    profile = {"driver": "GTiff", "crs": "EPSG:32725", "transform": GRID} | profile
    count, height, width = bands.shape
    with rasterio.open(name, "w", count=count, height=height, width=width, dtype=dtype, **profile) as file:
        file.write(bands.astype(dtype))
        if scale:
            file.scales, file.offsets = [scale] * count, [-0.1] * count


def said(report):
    return "\n".join(report["notes"] + report["warnings"])


@pytest.mark.parametrize("dtype, nodata, profile", [
    ("uint16", 65535, {}), ("uint16", 0, {"compress": "zstd", "predictor": 2}), ("int16", -9999, {"driver": "ENVI"}),
    ("float32", -3.4e38, {"interleave": "band", "bigtiff": "yes"}), ("float32", np.nan, {"crs": "EPSG:4326"}),
    ("int32", 2**31 - 1, {"tiled": True, "blockxsize": 16, "blockysize": 16, "compress": "zstd"}),
    ("float64", -1.7976931348623157e308, {"transform": GRID @ Affine.rotation(20), "crs": "+proj=laea +lat_0=7"}),
])  # fmt: skip
def test_a_map_lies_where_its_scene_does(dtype, nodata, profile, swagger):
    name, bands = "y.img" if "driver" in profile else "y.tif", STORED.copy()
    bands[:, 2, 3] = nodata
    np.save("a.npy", LIBRARY)
    write(name, bands, dtype, 1e-4, nodata=nodata, **profile)
    assert "0.0001" in said(swagger(f"{SOLVE} {name}"))
    with rasterio.open(name) as scene, rasterio.open("map.tif") as result:
        assert result.crs == scene.crs and result.transform.almost_equals(scene.transform)
        np.testing.assert_equal(result.nodata, scene.nodata)
        abundances = result.read(masked=True).transpose(1, 2, 0)
    assert np.argwhere(abundances.mask.any(axis=2)).tolist() == [[2, 3]] and abs(abundances - TRUTH).max() < 2e-3


@pytest.mark.parametrize("info, code", [
    ("UTM, 3.5, 2, 500000, 4100000, 10, 20, 11, North, North America 1983, units=Meters", 26911),
    ("UTM, 1, 1, 500000, 4100000, 5, 5, 13, North, WGS-84, units=Meters, rotation=35.0", 32613),
    ("Geographic Lat/Lon, 1.5, 1.5, -120.5, 38.25, 0.01, 0.01, WGS-84, units=Degrees", 4326),
    ("Albers Conical Equal Area, 1, 1, 100, 200, 30, 30, WGS-84", None),
])  # fmt: skip
def test_envi_places(info, code, swagger):
    STORED[0].tofile("y.img")
    Path("y.hdr").write_text(
        f"ENVI\nlines = 20\nsamples = 36\nbands = 1\ndata type = 5\nbyte order = 0\ninterleave = bsq\nmap info = {{{info}}}\n"
    )
    report = swagger("restore y.hdr --tv 0 -o x.tif")
    with rasterio.open("y.img") as scene, rasterio.open("x.tif") as result:
        assert result.transform.almost_equals(scene.transform) and (result.crs and result.crs.to_epsg()) == code
    assert bool(report["warnings"]) == (code is None)


@pytest.mark.parametrize("area", ["Area", "Point"])
@pytest.mark.parametrize("grid", [GRID, GRID @ Affine.rotation(20)])
def test_an_enlarged_geotiff_keeps_its_ground_units_and_gaps(area, grid, swagger):
    heights = np.full((1, 20, 36), 1234)
    heights[0, 5:8, 2:6] = 65535
    write("y.tif", heights, "uint16", nodata=65535, transform=grid)
    with rasterio.open("y.tif", "r+") as file:
        file.update_tags(AREA_OR_POINT=area)
        file.transform = grid
        file.build_overviews([2, 4])
    for flag, gaps in (("", 48), ("--missing", 0)):
        assert not swagger(f"restore y.tif --upscale 2 -o x.tif {flag}")["warnings"]
        with rasterio.open("x.tif") as result:
            assert result.transform.almost_equals(grid @ Affine.scale(0.5)) and result.nodata == 65535
            values = result.read(masked=True)
        assert values.dtype == "uint16" and values.mask.sum() == gaps and (values == 1234).all()


def test_a_mask_hides_pixels_and_a_photograph_keeps_its_depth(swagger):
    colours = RNG.integers(1, 255, (3, 20, 36))
    write("y.tif", colours, "uint8")
    with rasterio.open("y.tif", "r+") as file:
        file.write_mask(np.eye(20, 36) == 0)
    swagger("restore y.tif --tv 0 -o x.tif")
    with rasterio.open("x.tif") as result:
        values = result.read(masked=True)
    assert (values.mask == np.eye(20, 36)).all() and abs(values.astype(int) - colours).max() <= 1


def test_a_plain_tiff_is_divided_with_a_warning_even_if_gzipped(swagger):
    np.save("a.npy", LIBRARY)
    tifffile.imwrite("y.tif", STORED.astype("u2"), photometric="minisblack", planarconfig="separate")
    Path("y.tif.gz").write_bytes(gzip.compress(Path("y.tif").read_bytes()))
    assert "65535" in swagger(f"{SOLVE} y.tif.gz")["warnings"][0]


def test_imagej_keeps_its_channels_and_its_pixel_size(swagger):
    frames = RNG.integers(0, 4000, (2, 2, 20, 36)).astype("u2")
    tifffile.imwrite("y.tif", frames, imagej=True, resolution=(4, 5), metadata={"axes": "TCYX", "unit": "um"})
    assert "several pages" in swagger("restore y.tif --tv 0 -o x.tif")["warnings"][0]
    with tifffile.TiffFile("x.tif") as file:
        assert (
            file.series[0].axes == "CYX" and file.imagej_metadata["unit"] == "um" and file.pages[0].resolution == (4, 5)
        )
        np.testing.assert_array_equal(file.asarray(), frames[0])


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1), RNG.permutation(600)])
def test_a_fine_library_is_averaged_over_the_bands(order, swagger):
    nm, centres = np.linspace(400, 999, 600), np.linspace(500, 900, 6)
    spectra = 0.3 + 0.2 * np.sin(nm[:, None] / [9, 31, 57, 101])
    response = np.exp(-4 * np.log(2) * ((nm - centres[:, None]) / 30) ** 2)
    (TRUTH @ (response @ spectra / response.sum(axis=1, keepdims=True))[:, [0, 3]].T).tofile("y.img")
    header = "ENVI\nlines=20\nsamples=36\nbands=6\ndata type=5\nbyte order=0\ninterleave=bip\nwavelength units=um\n"
    header += f"fwhm={{{'0.03, ' * 5}0.03}}\nwavelength={{{', '.join(map(str, centres / 1000))}}}"
    Path("y.hdr").write_text(header)
    for unit, axis in {"wavenumber (cm-1)": 1e7 / nm, "wavelength": nm, "wavelength (nm)": nm + 5000}.items():
        np.savetxt("a.csv", np.c_[spectra, axis][order], delimiter=",", header=f"a,b,c,d,{unit}", comments="")
        line = f"{SOLVE} y.hdr".replace("a.npy", "a.csv")
        if unit.endswith("(nm)"):
            assert "do not overlap" in swagger(line, fails=True)
        else:
            assert "resampled" in said(swagger(line)) and abs(np.load("x.npy")[..., [0, 3]] - TRUTH).max() < 1e-3


def read(swagger, source):
    swagger(f"denoise {source} --tv 0 --missing -o x.npy")
    return np.load("x.npy")


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_netcdf_is_unpacked(kind, swagger):
    with netCDF4.Dataset("y.nc", "w", format=kind) as file:
        file.createDimension("time", None)
        file.createVariable("time", "f8", ("time",))[:] = np.arange(5)
        packed = file.createVariable("t", "i2", ("time",), fill_value=-1)
        packed.scale_factor, packed.add_offset, packed._Unsigned = 0.01, 100.0, "true"
        packed[:] = np.ma.masked_invalid([101.5, 500, np.nan, 500, 99.99 + 0.02]).filled(0)
        packed[2] = np.ma.masked
    np.testing.assert_allclose(read(swagger, "y.nc"), [101.5, 500, 500, 500, 100.01])
    assert "--missing" in swagger("denoise y.nc:t -o x.npy", fails=True)


@pytest.mark.parametrize("version", ["earliest", "latest"])
def test_hdf5_layouts_of_bits_and_a_damaged_neighbour(version, swagger):
    values = np.array([-100.0, 0, 7, 1.5e3])
    twelve, brain = h5py.h5t.STD_I16BE.copy(), h5py.h5t.IEEE_F32LE.copy()
    twelve.set_precision(12)
    twelve.set_offset(3)
    brain.set_fields(15, 7, 8, 0, 7)
    brain.set_precision(16)
    brain.set_size(2)
    record = h5py.h5t.create(h5py.h5t.COMPOUND, 4)
    record.insert(b"max", 0, twelve)
    record.insert(b"x", 2, brain)
    with h5py.File("y.h5", "w", libver=version) as file:
        for name, kind in {b"twelve": twelve, b"brain": brain, b"record": record}.items():
            given = np.rec.fromarrays([values, values], names="max,x") if kind is record else values
            h5py.h5d.create(file.id, name, kind, h5py.h5s.create_simple((4,))).write(h5py.h5s.ALL, h5py.h5s.ALL, given)
        wanted = {name: file[name].astype("f8")[:] for name in ("twelve", "brain")}
        spoiled = h5py.h5o.get_info(file.create_dataset("bad", data=values).id).addr
    with open("y.h5", "r+b") as file:
        file.seek(spoiled)
        file.write(b"\xff" * 8)
    for name, stored in (wanted | {"record.max": wanted["twelve"], "record.x": wanted["brain"]}).items():
        np.testing.assert_array_equal(read(swagger, f"y.h5:{name}"), stored)
    assert "damaged" in swagger("denoise y.h5:bad -o x.npy", fails=True)


def test_the_layout_of_hdf5_1_6(swagger):
    with h5py.File("y.h5", "w", libver="earliest") as file:
        address = file.create_dataset("y", data=[1.0, 2.0, 3.0]).id.get_offset()
    modern = b"\x03\x01" + address.to_bytes(8, "little") + (24).to_bytes(8, "little") + bytes(6)
    old = b"\x02\x02\x01" + bytes(5) + address.to_bytes(8, "little") + np.array([3, 8], "<u4").tobytes()
    contents = Path("y.h5").read_bytes()
    assert modern in contents
    Path("y.h5").write_bytes(contents.replace(modern, old))
    assert read(swagger, "y.h5").tolist() == [1, 2, 3]


def test_a_workbook_is_read_past_its_cover_and_its_hidden_sheets(swagger):
    book = openpyxl.Workbook()
    book.active.append(["Read me", 2024])
    for name, state in {"old": "hidden", "run": "visible"}.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = state
        for value in (3, 1, 2):
            sheet.append([value * (state == "visible")])
    book.save("y.xlsx")
    assert read(swagger, "y.xlsx").ravel().tolist() == [3, 1, 2]

"""Packed, cut, misnamed and oversized files: each is read, or gets the right reason."""

import gzip
import tarfile
import zipfile

import pandas as pd
import pyreadstat
import pytest
import rdata

from spillreg import DataError, fit, read
from spillreg.core import limits

FRAME = pd.DataFrame({"x": [k / 8 for k in range(400)], "y": [k % 7 + 0.5 for k in range(400)]})
WRITERS = {
    ".dta": lambda path: FRAME.to_stata(path, write_index=False, version=118),
    ".old.dta": lambda path: FRAME.to_stata(path, write_index=False, version=114),
    ".sav": lambda path: pyreadstat.write_sav(FRAME, str(path)),
    ".zsav": lambda path: pyreadstat.write_sav(FRAME, str(path), compress=True),
    ".xpt": lambda path: pyreadstat.write_xport(FRAME, str(path)),
    ".rds": lambda path: rdata.write_rds(path, FRAME),
    ".plain.rds": lambda path: rdata.write_rds(path, FRAME, compression=None),
    ".rda": lambda path: rdata.write_rda(path, {"d": FRAME}, compression="xz"),
    ".xlsx": lambda path: FRAME.to_excel(path, index=False),
    ".parquet": FRAME.to_parquet,
    ".feather": FRAME.to_feather,
}
PACKED = [".zip", ".gz", ".bz2", ".xz", ".tar", ".csv.tar.gz", ".csv.bz2", ".2024.zip"]
WRITERS |= dict.fromkeys(PACKED, lambda path: FRAME.to_csv(path, index=False))


@pytest.fixture(params=WRITERS)
def path(request, tmp_path):
    WRITERS[request.param](path := tmp_path / f"survey{request.param}")
    return path


def test_a_file_is_read_and_also_from_an_archive_that_drops_its_extension(path):
    pd.testing.assert_frame_equal(read(path), FRAME)
    if path.suffix not in (".rds", ".rda") and path.suffixes[-2:] != [".tar", ".gz"]:
        with zipfile.ZipFile(packed := path.with_name("packed.zip"), "w") as archive:
            archive.write(path, "data")
        pd.testing.assert_frame_equal(read(packed), FRAME)


@pytest.mark.parametrize("share", [0.11, 0.33, 0.97])
def test_a_file_that_was_cut_is_called_incomplete(path, share):
    content = path.read_bytes()
    length = len(content.rstrip(b"\0")) if path.suffix == ".tar" else len(content)
    path.write_bytes(content[: int(share * length)])
    with pytest.raises(DataError, match=f"{path.name}.*Check that it is complete"):
        read(path)


@pytest.mark.parametrize("suffix", [".dta", ".sav", ".rds", ".parquet", ".xlsx", ".xpt"])
def test_a_whole_file_is_never_called_incomplete(path, suffix):
    same = {".zsav": ".sav", ".rda": ".rds"}.get(path.suffix, path.suffix) == suffix
    (text := path.with_name("text.csv")).write_text("a,b\n1,2\n")
    for file in (text,) if same else (text, path):
        with pytest.raises(DataError, match="extension") as caught:
            read(file.rename(file.with_name(f"misnamed{suffix}")))
        assert "complete" not in str(caught.value)


@pytest.mark.parametrize("suffix", [*PACKED, ".rds", ".rda", ".xlsx"])
def test_the_limit_on_unpacked_size(suffix, tmp_path, monkeypatch):
    WRITERS[suffix](path := tmp_path / f"a{suffix}")
    monkeypatch.setattr(limits, "UNPACKED", 2000)
    with pytest.raises(DataError, match=f"a{suffix} unpacks to at least .* the limit is 2,000"):
        read(path)


def test_a_file_over_the_limit_is_read_once_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED", 2000)
    FRAME.to_csv(tmp_path / "a.csv.gz", index=False)
    (tmp_path / "a.csv").write_bytes(gzip.decompress((tmp_path / "a.csv.gz").read_bytes()))
    rdata.write_rds(tmp_path / "a.rds", FRAME, compression=None)
    assert len(read(tmp_path / "a.csv")) == len(read(tmp_path / "a.rds")) == 400


def test_an_archive_of_several_files_names_them(tmp_path):
    FRAME.to_csv(tmp_path / "a.csv")
    with tarfile.open(tmp_path / "a.tar", "w") as archive:
        for name in ("one.csv", "two.csv", "codebook.pdf"):
            archive.add(tmp_path / "a.csv", name)
    with pytest.raises(DataError, match="holds one.csv, two.csv, and must hold just one"):
        read(tmp_path / "a.tar")


@pytest.mark.parametrize("step", ["pyarrow.csv.read_csv", "pyarrow.compute.cast"])
def test_running_out_of_memory_is_a_clear_error(step, tmp_path, monkeypatch):
    def exhausted(*arguments):
        raise MemoryError("malloc of size 64 failed")

    FRAME.to_csv(tmp_path / "a.csv.gz", index=False)
    monkeypatch.setattr(step, exhausted)
    with pytest.raises(DataError, match="not enough memory to read.*only the columns"):
        fit("y ~ x", tmp_path / "a.csv.gz", vcov="iid")

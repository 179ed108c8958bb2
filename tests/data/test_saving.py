"""Replacing a file, and an import that is interrupted."""

import os
import signal
import stat
import sys

import pytest

import spillreg
from spillreg.core.lazy import exports


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_a_replaced_file_keeps_its_link_and_its_mode(tmp_path):
    fit = spillreg.fit("Y ~ lim(D)", spillreg.datasets.households(60, seed=0))
    table, link = tmp_path / "table.xlsx", tmp_path / "link.xlsx"
    table.write_text("old")
    link.symlink_to("table.xlsx")
    for mode in (0o600, 0o664):
        table.chmod(mode)
        fit.to_xlsx(link, overwrite=True)
        assert (link.is_symlink(), stat.S_IMODE(table.stat().st_mode)) == (True, mode)
    assert table.read_bytes().startswith(b"PK")
    assert sorted(tmp_path.iterdir()) == [link, table]


def test_ctrl_c_waits_for_the_end_of_an_import(tmp_path, monkeypatch):
    source = "import signal\nsignal.raise_signal(signal.SIGINT)\nlast = 1\n"
    (tmp_path / "slow_to_import.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    find, _ = exports({"__name__": "package"}, {"slow_to_import": "last"})
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            find("last")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert sys.modules.pop("slow_to_import").last == 1

"""The Point Cloud Library's PCD files: text, binary or compressed."""

import io
import re
from pathlib import Path

import numpy as np

from spdefem.io.scans.account import Account
from spdefem.io.scans.clouds.libraries import optional
from spdefem.io.scans.raw import RawScan, read_start, read_text, require_size, require_whole
from spdefem.io.scans.tables.points import scan_from_table
from spdefem.io.scans.tables.table import Table
from spdefem.io.scans.tables.title import Title


def read_pcd(path: Path, account: Account) -> RawScan:
    """The points of a PCD file, with their fields."""
    library = optional("pypcd4", "PCD")
    header, _, kind = read_start(path).partition("DATA")
    stated = re.search(r"\sPOINTS +(\d+)", header)
    require_size(int(stated[1]) if stated else 0)
    if kind.split()[:1] == ["ascii"]:
        # The library needs the text as it was before an editor saved it.
        lines = map(str.split, read_text(path).split("\n"))
        tidy = "".join(" ".join(words) + "\n" for words in lines if words and words[0][0] != "#")
        cloud = library.PointCloud.from_fileobj(io.BytesIO(tidy.encode("ascii", "replace")))
    else:
        cloud = library.PointCloud.from_path(path)
    records = np.atleast_1d(cloud.pc_data)
    require_whole(records.size, cloud.points)
    if tuple(cloud.metadata.viewpoint) != (0, 0, 0, 1, 0, 0, 0):
        account.unused.append("the viewpoint, which places the sensor and not the points")
    table = Table.of(records.dtype.names, [records[name] for name in records.dtype.names])
    return scan_from_table(table, account, Title(re.findall(r"#(?! \.PCD)([^\r\n]*)", header)))

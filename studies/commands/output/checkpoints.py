"""A sweep's finished points, kept so that it can be killed and taken up again."""

import contextlib
import json
import os
import re
from pathlib import Path

from ....core.deferred import pd
from ....core.errors import InputError
from ....core.files import OURS, write_whole, writing_to
from ....scenarios.checks import Notice
from ...results.data import versions
from ...trials.summary import Measurement


class Checkpoints:
    """With no folder, points are only held in memory."""

    def __init__(self, out: str | os.PathLike[str] | None, fingerprint: str) -> None:
        self.folder = None if out is None else Path(out, "unfinished-sweep")
        self.identity = f"{fingerprint} {versions()['version_gossipsense']}"
        self.points: dict[int, Measurement] = {}

    def open(self) -> set[int]:
        """Load what an interrupted run of the same sweep left, and say which points those are."""
        if self.folder is None:
            return set()
        marker, files = self.folder / "identity", self._files(r"point-\d+\.json")
        with writing_to(self.folder.parent):
            found = marker.read_text("utf-8", errors="replace") if marker.is_file() else ""
            if not re.fullmatch(r"[0-9a-f]{64} \S+", found):
                for path in [*files, marker] if self.folder.is_dir() else [self.folder]:
                    if os.path.lexists(path):
                        raise InputError(
                            f"{path} is not from an earlier sweep, and would be overwritten. Choose another --out."
                        )
            if files and found.split()[0] != self.identity.split()[0]:
                raise InputError(
                    f"{self.folder} holds points of a different sweep: the scenario, its data or the varied values"
                    " differ. Rerun that one to finish it, delete those points, or choose another --out."
                )
            self.folder.mkdir(parents=True, exist_ok=True)
            write_whole(marker, self.identity)
        for file in files:
            try:
                saved = json.loads(file.read_text("utf-8"))
                if saved.get("identity") != self.identity:  # another release may have other scores
                    continue
                tables = {name: pd.DataFrame(columns) for name, columns in saved["tables"].items()}
                self.points[saved["index"]] = Measurement(
                    saved["summary"], tables, [Notice(*n) for n in saved["notices"]]
                )
            except (OSError, ValueError, KeyError, TypeError):
                continue  # a damaged point is run again
        return set(self.points)

    def keep(self, index: int, point: Measurement | None) -> None:
        assert point is not None
        self.points[index] = point
        if self.folder is not None:
            tables = {
                name: table.to_dict("list") for name, table in point.tables.items() if isinstance(table, pd.DataFrame)
            }
            saved = {"index": index, "summary": point.summary, "tables": tables, "notices": point.notices}
            with writing_to(self.folder.parent):
                write_whole(self.folder / f"point-{index}.json", json.dumps(saved | {"identity": self.identity}))

    def all(self) -> list[Measurement]:
        return [self.points[index] for index in sorted(self.points)]

    def discard(self) -> None:
        if self.folder is not None:
            with contextlib.suppress(OSError):
                for file in [*self._files(rf"point-\d+\.json|{re.escape(OURS)}draft-\w+"), self.folder / "identity"]:
                    file.unlink()
                self.folder.rmdir()

    def _files(self, pattern: str) -> list[Path]:
        assert self.folder is not None
        return sorted(file for file in self.folder.glob("*") if re.fullmatch(pattern, file.name))

"""The output behind `detect --plot`."""

from pathlib import Path

from coopsense.offline.drawing.overview import Overview, Watched, session_epochs
from coopsense.offline.drawing.picture import MAX_PANELS, Picture
from coopsense.offline.drawing.saving import check_picture_path, save_picture
from coopsense.offline.nodes import OfflineNodes


class PictureFile(Overview):
    """Making one puts a watch on the sources, so it comes before they are read."""

    def __init__(self, path: Path, nodes: OfflineNodes, pfa: float) -> None:
        super().__init__()
        check_picture_path(path)
        self._path, self._nodes, self._pfa = path, nodes, pfa
        self._watched: dict[str, Watched] = {}
        for pipeline in nodes.pipelines[:MAX_PANELS]:
            pipeline.source = self._watched[pipeline.node_id] = Watched(
                pipeline.source,
                pipeline.layout,
                pipeline.first_epoch,
                session_epochs(nodes.timeline),
            )

    def save(self) -> None:
        nodes = self._nodes
        picture = Picture(self, self._watched, len(nodes.names), nodes.describe(), self._pfa)
        save_picture(picture.draw(), self._path)

"""Opens a project in QGIS, draws it beside itself as a PNG, and prints what it saw as JSON.

Run by the Python that has QGIS, which is not the project's: python3 open_project.py FILE
The base layer is first pointed at a server of grey tiles that this script runs on loopback.
"""

import json
import re
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread
from zipfile import ZipFile

from qgis.core import (
    Qgis,
    QgsApplication,
    QgsLayerTree,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProject,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QBuffer, QEventLoop, QSize
from qgis.PyQt.QtGui import QColor, QImage


def serve_tiles(asked):
    image, tile = QImage(256, 256, QImage.Format_RGB32), QBuffer()
    image.fill(QColor("#d0d0d0"))
    image.save(tile, "PNG")
    body = bytes(tile.data())

    class Tiles(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.send_header("Content-Type", "image/png")
            self.send_header("Cache-Control", "no-store")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Tiles)
    Thread(target=server.serve_forever, daemon=True).start()
    return f"http://127.0.0.1:{server.server_port}"


def offline_copy(path, address):
    with ZipFile(path) as archive:
        (name,) = archive.namelist()
        text = archive.read(name).decode()
    text = re.sub(r"url=https?://[^/]+", f"url={address}", text)
    assert text.count("url=") == text.count(f"url={address}/") == 2
    copy = path.with_name("offline.qgz")
    with ZipFile(copy, "w") as archive:
        archive.writestr(name, text)
    return copy


def tree(node):
    if QgsLayerTree.isGroup(node):
        return {"group": node.name(), "holds": [tree(child) for child in node.children()]}
    layer = node.layer()
    seen = {"name": layer.name(), "valid": layer.isValid(), "ticked": node.isVisible()}
    if layer.providerType() == "ogr":
        seen["features"] = sum(1 for _ in layer.getFeatures())
        seen["geometry"] = QgsWkbTypes.geometryDisplayString(layer.geometryType())
        seen["renderer"] = layer.renderer().type() if layer.isSpatial() else None
        seen["aliases"] = [field.displayName() for field in layer.fields()]
    return seen


def draw(project, picture):
    settings, root = QgsMapSettings(), project.layerTreeRoot()
    settings.setLayers([one for one in root.layerOrder() if root.findLayer(one).isVisible()])
    settings.setDestinationCrs(project.crs())
    settings.setOutputSize(QSize(1200, 900))
    settings.setExtent(project.viewSettings().defaultViewExtent())
    job, loop = QgsMapRendererSequentialJob(settings), QEventLoop()
    job.finished.connect(loop.quit)
    job.start()
    loop.exec()  # unlike waiting, this lets the server's thread run
    job.renderedImage().save(str(picture))
    results = job.takeLabelingResults()
    labels = results.labelsWithinRect(settings.visibleExtent()) if results else []
    return [label.labelText for label in labels], [error.message for error in job.errors()]


def inspect(path):
    warnings, tiles = [], []

    def log(message, _tag, level):
        if level in (Qgis.Warning, Qgis.Critical):
            warnings.append(message)

    QgsApplication.messageLog().messageReceived.connect(log)
    project = QgsProject.instance()
    assert project.read(str(offline_copy(path, serve_tiles(tiles)))), project.error()
    labels, errors = draw(project, path.with_suffix(".png"))
    view = project.viewSettings().defaultViewExtent()
    return {
        "title": project.title(),
        "tree": tree(project.layerTreeRoot())["holds"],
        "crs": project.crs().authid(),
        "ellipsoid": project.ellipsoid(),
        "view": [view.xMinimum(), view.yMinimum(), view.xMaximum(), view.yMaximum()],
        "labels": labels,
        "tiles": tiles,
        "warnings": warnings + errors,
    }


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    print(json.dumps(inspect(Path(sys.argv[1]))))
    QgsProject.instance().clear()
    application.exitQgis()

"""Opens a GeoPackage in QGIS, draws it beside itself as a PNG, and prints what it saw as JSON.

Run by the Python that has QGIS, which is not the project's: python3 open_in_qgis.py FILE
"""

import json
import sys
from pathlib import Path

from qgis.core import (
    Qgis,
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransformContext,
    QgsExpressionContextUtils,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProviderRegistry,
    QgsProviderSublayerDetails,
    QgsRenderContext,
    QgsSymbol,
    QgsSymbolLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QSize


def open_layers(path):
    """Every layer, as QGIS makes them of a dropped file."""
    flags = Qgis.SublayerQueryFlag.ResolveGeometryType
    options = QgsProviderSublayerDetails.LayerOptions(QgsCoordinateTransformContext())
    found = QgsProviderRegistry.instance().querySublayers(path, flags)
    return [each.toLayer(options) for each in found if each.name() != "layer_styles"]


def describe(layer):
    message, styled = layer.loadDefaultStyle()
    renderer = layer.renderer() if layer.isSpatial() else None
    return {
        "name": layer.name(),
        "valid": layer.isValid(),
        "styled": styled or message,
        "geometry": QgsWkbTypes.geometryDisplayString(layer.geometryType()),
        "aliases": {field.name(): field.displayName() for field in layer.fields()},
        "renderer": renderer and renderer.type(),
        "legend": renderer and [item.label() for item in renderer.legendSymbolItems()],
        "symbols": renderer and symbols(layer),
    }


def symbols(layer):
    """The colour and size in millimetres of each feature, or None where it is not drawn."""
    context, renderer, drawn = QgsRenderContext(), layer.renderer().clone(), []
    scope = context.expressionContext()
    scope.appendScopes(QgsExpressionContextUtils.globalProjectLayerScopes(layer))
    renderer.startRender(context, layer.fields())
    for feature in layer.getFeatures():
        scope.setFeature(feature)
        found = renderer.symbolsForFeature(feature, context)
        drawn.append([found[0].color().name().upper(), size_mm(found[0], scope)] if found else None)
    renderer.stopRender(context)
    return drawn


def size_mm(symbol, scope):
    varied = symbol.symbolLayer(0).dataDefinedProperties()
    if symbol.type() == QgsSymbol.Marker:
        return varied.valueAsDouble(QgsSymbolLayer.PropertySize, scope, symbol.size())[0]
    if symbol.type() == QgsSymbol.Line:
        return varied.valueAsDouble(QgsSymbolLayer.PropertyStrokeWidth, scope, symbol.width())[0]
    return None


def draw(layers, picture):
    """Draws the layers, the first on top. Gives the labels that were placed, and any errors."""
    settings = QgsMapSettings()
    settings.setLayers(layers)
    settings.setDestinationCrs(QgsCoordinateReferenceSystem("EPSG:4326"))
    settings.setOutputSize(QSize(1200, 900))
    settings.setExtent(settings.fullExtent().scaled(1.1))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(str(picture))
    results = job.takeLabelingResults()
    labels = results.labelsWithinRect(settings.visibleExtent()) if results else []
    return [label.labelText for label in labels], [error.message for error in job.errors()]


def inspect(path):
    warnings = []

    def log(message, _tag, level):
        if level in (Qgis.Warning, Qgis.Critical):
            warnings.append(message)

    QgsApplication.messageLog().messageReceived.connect(log)
    layers = open_layers(path)
    described = [describe(layer) for layer in layers]
    spatial = [layer for layer in layers if layer.isSpatial() and layer.featureCount()]
    labels, errors = draw(spatial, Path(path).with_suffix(".png")) if spatial else ([], [])
    return {"layers": described, "labels": labels, "warnings": warnings + errors}


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    print(json.dumps(inspect(sys.argv[1])))
    application.exitQgis()

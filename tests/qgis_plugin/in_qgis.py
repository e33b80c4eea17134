"""Uses the installed plugin as a planner would, and prints what it saw as JSON.

Run by the Python that has QGIS, which is not the project's: python3 in_qgis.py SCENE FOLDER
"""

import json
import os
import sys
from pathlib import Path

import qgis.utils
from qgis.core import (
    QgsApplication,
    QgsFeature,
    QgsGeometry,
    QgsLayerTree,
    QgsProcessingAlgRunnerTask,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProject,
    QgsProperty,
    QgsSettings,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QEventLoop

FOLDER = Path(sys.argv[2])


class Feedback(QgsProcessingFeedback):
    def __init__(self, cancel_at=None):
        super().__init__()
        self.seen = {"info": [], "progress": [], "warnings": [], "errors": []}
        self.cancel_at = cancel_at

    def pushInfo(self, text):  # noqa: N802
        self.seen["info"].append(text)

    def pushWarning(self, text):  # noqa: N802
        self.seen["warnings"].append(text)

    def reportError(self, text, fatal=False):  # noqa: N802
        self.seen["errors"].append(text)

    def setProgressText(self, text):  # noqa: N802
        self.seen["progress"].append(text)
        if self.cancel_at and self.cancel_at in text:
            self.cancel()


def run(name, cancel_at=None, **parameters):
    """As the dialogue does it: in a background task, and loading only after a success."""
    from processing.gui.Postprocessing import handleAlgorithmResults
    from processing.tools.dataobjects import createContext

    algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"geoplan:{name}")
    feedback, loop, ended = Feedback(cancel_at), QEventLoop(), {"results": {}}
    context = createContext(feedback)
    is_valid, message = algorithm.checkParameterValues(parameters, context)
    if not is_valid:
        return {"errors": [message]}

    def finish(is_done, results):
        ended["results"] = results
        if is_done:
            handleAlgorithmResults(algorithm, context, feedback)
        loop.quit()

    task = QgsProcessingAlgRunnerTask(algorithm, parameters, context, feedback)
    if not task.isCanceled():
        task.executed.connect(finish)
        QgsApplication.taskManager().addTask(task)
        loop.exec()
    return {**feedback.seen, **ended, "panel": panel(QgsProject.instance().layerTreeRoot())}


def panel(group):
    """Each layer as [groups and name, is ticked, has its file's style], top first."""
    lines = []
    for node in group.children():
        if QgsLayerTree.isGroup(node):
            inner = panel(node) or [["", False, False]]
            lines += [[f"{node.name()}/{name}", *rest] for name, *rest in inner]
        else:
            styled = node.layer().isValid() and any(node.layer().attributeAliases().values())
            lines.append([node.name(), node.itemVisibilityChecked(), styled])
    return lines


def scratch(name, definition, rows):
    layer = QgsVectorLayer(definition, name, "memory")
    layer.dataProvider().addFeatures([feature(layer, *row) for row in rows])
    return QgsProject.instance().addMapLayer(layer)


def feature(layer, shape, *attributes):
    made = QgsFeature(layer.fields())
    made.setGeometry(QgsGeometry.fromWkt(shape))
    made.setAttributes(list(attributes))
    return made


def selected(layer, expression):
    layer.selectByExpression(expression)
    return QgsProcessingFeatureSourceDefinition(layer.id(), selectedFeaturesOnly=True)


def equator():
    """Unsaved layers along the equator, where a tenth of a degree is 11.132 km."""
    mills = scratch(
        "mills",
        "Point?crs=EPSG:4326&field=fid:integer&field=name:string&field=straw_t:double",
        [("POINT (10.1 0)", 7, "007", 1), ("POINT (10.4 0)", 7, "left out", 50_000)],
    )
    mills.startEditing()
    mills.changeAttributeValue(1, 2, 20_000)
    mills.addFeature(feature(mills, "POINT (10.3 0)", 7, 'Μύλος "Β"', 30_000))
    point = "Point?crs=EPSG:3857&field=name:string&field=mw:double"
    sites = scratch("sites", point, [("POINT (1113194.908 0)", "Depot Road", 0)])
    towns = scratch("towns", point, [("POINT (1113194.908 0)", "Town", 5)])
    roads = scratch("roads", "LineString?crs=EPSG:4326", [("LINESTRING (10 0, 10.5 0)",)])
    return selected(mills, "name <> 'left out'"), sites.id(), towns.id(), roads.id()


def power_study():
    mills, sites, towns, roads = equator()
    return {
        **{"SUPPLY": mills, "SUPPLY_TONNES": ["straw_t"], "SUPPLY_LABEL": "name", "SITES": sites},
        **{"MARKETS": towns, "MARKETS_MW": "mw", "ROADS": roads, "COST_PER_T_KM": 0.2},
        "PLANTS": ["boiler", "small", "6", "0.25", "10000000", ""],
        "FEEDSTOCKS": ["straw_t", "", "30"],
        **{"LHV": 14.4, "PRICE": 99, "LIFETIME": 10, "TITLE": 'A "plan" \\ Σ'},
        "OUTPUT": str(FOLDER / "σχέδιο 1"),
    }


def plan():
    given = power_study()
    collection = {key: given[key] for key in ("SUPPLY", "SUPPLY_TONNES", "SITES", "OUTPUT")}
    return [run("plan_network", **given), run("plan_network", **collection, LOAD=False)]


def grid():
    """Mills on both sides of the Strait of Malacca."""
    shores = [("POINT (100.5 1.5)", 9), ("POINT (102.5 3)", 9), ("POINT (101.5 3.5)", 9)]
    mills = scratch("mills", "Point?crs=EPSG:4326&field=t:double", shores)
    given = {"SUPPLY": mills.id(), "SUPPLY_TONNES": ["t"], "GRID_KM": 25, "COST_PER_T_KM": 1}
    return run("plan_network", **given, MAX_OPEN=1, OUTPUT=str(FOLDER / "grid"))


def slips():
    given = power_study()
    nowhere = scratch("nowhere", "Point?crs=", [("POINT (1 1)",)])
    changes = {
        "comma": {"PLANTS": ["boiler", "small", "6", "0,25", "", ""]},
        "comma in a script": {"PRICE": "1,5"},
        "field": {"PRICE": QgsProperty.fromField("straw_t")},
        "list": {"COST_PER_T": [2, 3]},
        "twice": {"PLANTS": given["PLANTS"] * 2},
        "no plants": {"PLANTS": [None] * 6},
        "no heat": {"LHV": None},
        "no sites": {"SITES": None},
        "no crs": {"SITES": nowhere.id()},
        "feedstock": {"FEEDSTOCKS": ["hay_t", "1", "1"]},
        "none selected": {"SITES": QgsProcessingFeatureSourceDefinition(given["SITES"], True)},
    }
    return {name: run("plan_network", **{**given, **change}) for name, change in changes.items()}


def distances():
    mills, sites, _, roads = equator()
    given = {"ORIGINS": mills, "ORIGINS_ID": "name", "DESTINATIONS": sites, "ROADS": roads}
    seen = run("distance_matrix", **given, OUTPUT=str(FOLDER / "km.csv"))
    (table,) = QgsProject.instance().mapLayersByName("km")
    seen["rows"] = [row.attributes()[:3] for row in table.getFeatures()]
    (FOLDER / "mine.csv").write_text("lon,lat\n10,0\n")
    mine = QgsProject.instance().addMapLayer(QgsVectorLayer(str(FOLDER / "mine.csv")))
    given["DESTINATIONS"] = selected(mine, "true")
    return [seen, run("distance_matrix", **given, OUTPUT=str(FOLDER / "mine.csv"))]


def study(cancel_at=None):
    return run("run_study", cancel_at, STUDY=str(FOLDER / "study.toml"), OUTPUT=str(FOLDER / "out"))


def twice():
    scratch("mine", "Point?crs=EPSG:4326", [])
    runs = [study(), study()]
    layers = QgsProject.instance().mapLayers().values()
    next(layer for layer in layers if layer.providerType() == "ogr").startEditing()
    return [*runs, study()]


def cancel():
    return study(cancel_at="gap")


def script():
    """With paths for layers, and as a step of a model. Neither asks for layers to be loaded."""
    import processing

    given = {"SUPPLY": "mills.csv", "SUPPLY_TONNES": "t", "SITES": "sites.csv", "OUTPUT": "made"}
    planned = processing.run("geoplan:plan_network", {**given, "COST_PER_T_KM": "0.15"})
    seen = [[planned["STATUS"], QgsProject.instance().count()]]
    model, step = (
        QgsProcessingModelAlgorithm(),
        QgsProcessingModelChildAlgorithm("geoplan:run_study"),
    )
    step.setChildId("step")
    for name, value in {"STUDY": "study.toml", "OUTPUT": "out"}.items():
        source = QgsProcessingModelChildParameterSource.fromStaticValue(value)
        step.addParameterSources(name, [source])
    model.addChildAlgorithm(step)
    ran = processing.run(model, {})["CHILD_RESULTS"]["step"]
    return [*seen, [ran["STATUS"], QgsProject.instance().count()]]


def stand_ins():
    os.environ.update(dict.fromkeys(["PYTHONHOME", "PYTHONPATH", "PROJ_LIB", "GDAL_DATA"], "/qgis"))
    seen = {}
    for name in ("missing", "faults", "other", "killed", "stuck"):
        QgsSettings().setValue("Processing/Configuration/GEOPLAN_COMMAND", str(FOLDER / name))
        seen[name] = study(cancel_at="Reading" if name == "stuck" else None)
    return seen


def start():
    from processing.core.Processing import Processing

    Processing.initialize()
    qgis.utils.plugin_paths = [str(Path(QgsApplication.qgisSettingsDirPath(), "python/plugins"))]
    sys.path += qgis.utils.plugin_paths
    qgis.utils.updateAvailablePlugins()
    (name,) = qgis.utils.available_plugins
    assert qgis.utils.loadPlugin(name) and qgis.utils.startProcessingPlugin(name)
    return name


if __name__ == "__main__":
    application = QgsApplication([], True, str(FOLDER / "qgis/profiles/default"))
    application.initQgis()
    sys.path.append(str(Path(QgsApplication.pkgDataPath(), "python/plugins")))
    plugin = start()
    print(json.dumps(globals()[sys.argv[1]]()), flush=True)
    qgis.utils.plugins[plugin].unload()
    os._exit(int(QgsApplication.processingRegistry().providerById("geoplan") is not None))

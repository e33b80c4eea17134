"""QGIS's constants. Version 3.36 moved them into `Qgis`, and Qt 6 wants their full names."""

from qgis import core
from qgis.core import Qgis

if Qgis.QGIS_VERSION_INT >= 33600:
    ANY_VECTOR = Qgis.ProcessingSourceType.Vector
    LINES = Qgis.ProcessingSourceType.VectorLine
    DOUBLE = Qgis.ProcessingNumberParameterType.Double
    INTEGER = Qgis.ProcessingNumberParameterType.Integer
    ADVANCED = Qgis.ProcessingParameterFlag.Advanced
    UNCHECKED_SHAPES = Qgis.ProcessingFeatureSourceFlag.SkipGeometryValidityChecks
else:
    ANY_VECTOR = core.QgsProcessing.TypeVector
    LINES = core.QgsProcessing.TypeVectorLine
    DOUBLE = core.QgsProcessingParameterNumber.Double
    INTEGER = core.QgsProcessingParameterNumber.Integer
    ADVANCED = core.QgsProcessingParameterDefinition.FlagAdvanced
    UNCHECKED_SHAPES = core.QgsProcessingFeatureSource.FlagSkipGeometryValidityChecks

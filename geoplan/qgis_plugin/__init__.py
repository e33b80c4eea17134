"""The QGIS plugin. `geoplan qgis-plugin` packs this folder, and QGIS's own Python runs it.

That Python may be 3.7, and geoplan's libraries would break it. So these modules import only the
standard library, QGIS and each other, and leave all planning to the `geoplan` command.
"""


def classFactory(iface: object) -> object:
    from .provider import Plugin

    return Plugin()

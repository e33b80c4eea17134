"""Geography for geoplan: layers and tables in, distances and roads, map files out."""

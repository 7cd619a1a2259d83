"""The napari plugin. Only napari imports it, through `napari.yaml`."""

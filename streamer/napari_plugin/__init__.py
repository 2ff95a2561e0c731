"""The plugin with which napari opens an experiment. `napari.yaml` lists what it offers."""

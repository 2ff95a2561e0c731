name: spinestream
display_name: spinestream
contributions:
  commands:
    - id: spinestream.get_reader
      title: Open a spinestream experiment
      python_name: streamer.napari_plugin.reader:get_reader
    - id: spinestream.position_chooser
      title: Choose a position
      python_name: streamer.napari_plugin.chooser:PositionChooser
  readers:
    - command: spinestream.get_reader
      accepts_directories: true
      filename_patterns: ["*experiment.sqlite"]
  widgets:
    - command: spinestream.position_chooser
      display_name: Choose a position

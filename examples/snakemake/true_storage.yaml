channels: [conda-forge]
dependencies:
  - python>=3.11
  - pip
  # Until the extension is published, put the path or the git URL of your copy here.
  - pip: [pypsa-storage-ext]

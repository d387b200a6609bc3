site_name: pypsa-storage-ext
site_description: Storage with real physics for PyPSA

# No fonts or scripts from elsewhere, so that the manual works offline.
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
use_directory_urls: false

extra_css: [manual.css]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

hooks: [docs/hooks.py, docs/rendering.py]
exclude_docs: |
  *.py
  __pycache__/

markdown_extensions:
  - attr_list
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Getting started: index.md
  - Tutorials:
      - tutorials/network.md
      - tutorials/investment.md
      - tutorials/corridor.md
      - tutorials/plugin.md
      - gallery.md
  - Guide:
      - networks.md
      - converting.md
      - routes.md
      - solving.md
      - long-periods.md
      - planning.md
      - reserves.md
      - data.md
      - synthetic.md
      - finance.md
      - sweeps.md
      - plugins.md
      - recipes.md
  - Concepts:
      - concepts/gravity.md
      - concepts/pumped_hydro.md
      - concepts/cascade.md
      - concepts/subsea.md
      - concepts/battery.md
      - concepts/caes.md
      - concepts/hydrogen.md
      - concepts/dual.md
      - concepts/table.md
  - Studies:
      - studies/merchant.md
      - studies/thresholds.md
      - studies/hydro_methods.md
      - studies/peak_shaving.md
      - studies/system.md
  - Reference:
      - cases.md
      - cli.md
      - outputs.md
      - api.md
      - reference/networks.md
      - reference/cases.md
      - reference/plugins.md
      - glossary.md
      - architecture.md
  - Evidence:
      - papers.md
      - benchmarks.md
      - limits.md

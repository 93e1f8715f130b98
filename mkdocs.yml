site_name: xwasp
site_description: Statistical and hybrid climate forecasting on grids
strict: true
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: |
  *.py
  __pycache__
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
hooks:
  - docs/api_page.py
markdown_extensions:
  - tables
  - fenced_code
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
              warnings: false
            heading_level: 3
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - A first forecast: index.md
  - Using it:
      - models.md
      - data.md
      - totals.md
      - stations.md
      - index-files.md
      - verification.md
      - probabilities.md
      - look-ahead.md
      - plots.md
      - command-line.md
      - scaling.md
      - first-call.md
      - saved-fits.md
      - from-r.md
  - Methods:
      - outlook.md
      - wasp.md
      - selection.md
      - seasonal.md
      - decadal.md
      - daily-extremes.md
      - rainfall-indices.md
      - subseasonal.md
  - Reference:
      - api.md
      - benchmarks.md
      - extending.md
      - architecture.md

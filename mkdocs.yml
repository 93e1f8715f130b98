site_name: xwasp
site_description: Statistical and hybrid climate forecasting on grids
strict: true
# Links name their files, so that the site also works when opened from a disk.
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css:
  - style.css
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
            extensions:
              - docs/api_choices.py
            heading_level: 3
            separate_signature: true
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Start:
      - index.md
  - How to:
      - how-to/choose.md
      - how-to/terciles.md
      - how-to/drought.md
      - how-to/streamflow.md
      - how-to/monthly.md
      - how-to/time-scales.md
      - how-to/calibrate.md
      - how-to/decadal.md
      - how-to/continent.md
      - how-to/from-r.md
      - how-to/from-cpt.md
  - Methods and results:
      - methods/outlook.md
      - methods/wasp.md
      - methods/calibration.md
      - methods/daily-rain.md
      - methods/decadal.md
      - methods/verification.md
      - results.md
  - Reference:
      - reference/api.md
      - reference/command-line.md
      - data.md
      - reference/text-files.md
      - reference/stores.md
      - reference/real-data.md
      - reference/glossary.md
      - reference/extending.md
      - CONTRIBUTING.md
      - architecture.md

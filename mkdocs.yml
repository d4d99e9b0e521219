site_name: mrad
site_description: Multiresolution anomaly detection for network traffic with long memory
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.arithmatex
  - toc: {permalink: true, toc_depth: 3}
extra_javascript:
  - https://cdnjs.cloudflare.com/ajax/libs/mathjax/2.7.9/MathJax.js?config=TeX-MML-AM_CHTML
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            members_order: source
            heading_level: 3
nav:
  - index.md
  - tutorial.md
  - Recipes:
      - recipes/capture.md
      - recipes/router.md
      - recipes/prometheus.md
      - recipes/fleet.md
      - recipes/alerts.md
  - Looking back:
      - guide/inputs.md
      - guide/incidents.md
      - guide/tuning.md
      - guide/search.md
      - guide/report.md
      - guide/fleet.md
  - Watching:
      - guide/live.md
      - guide/collector.md
      - guide/notifications.md
      - guide/page.md
      - guide/configuration.md
      - guide/service.md
  - Reference:
      - reference/command.md
      - reference/api.md
      - glossary.md
  - Method:
      - method/paper.md
      - method/offline.md
      - method/live.md
      - method/search.md
      - method/bibliography.md
  - Checking it:
      - evidence.md
      - data.md
      - architecture.md

site_name: survopt
hooks: [docs/hooks.py]
exclude_docs: hooks.py
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions: [pymdownx.superfences]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            show_root_heading: true
            show_source: false
            filters: ["!^_"]
nav:
  - index.md
  - Using it:
      - tutorial.md
      - losses.md
      - outcomes.md
      - penalties.md
      - tuning.md
      - inference.md
      - terms.md
      - prediction.md
      - validation.md
      - report.md
      - exact-path.md
      - estimators.md
      - command-line.md
      - files.md
      - dask.md
      - migrating.md
  - Methods:
      - objectives.md
      - certificate.md
      - inference-methods.md
      - proofs.md
      - backends.md
      - native.md
      - native-ranks.md
      - native-splitting.md
      - native-penalties.md
      - compilation.md
      - performance.md
      - reproductions.md
  - Developing:
      - extending.md
      - own-losses.md
      - api.md
      - architecture.md

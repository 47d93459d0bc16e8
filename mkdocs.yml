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
  - Start here:
      - tutorial.md
      - composing.md
      - cross-checking.md
      - depending.md
      - r.md
      - migrating.md
  - Guides:
      - losses.md
      - outcomes.md
      - tuning.md
      - inference.md
      - terms.md
      - selection.md
      - blocks.md
      - frailty.md
      - prediction.md
      - validation.md
      - report.md
      - proofs.md
      - exact-path.md
      - estimators.md
      - dask.md
      - extending.md
      - own-losses.md
  - Reference:
      - penalties.md
      - objectives.md
      - command-line.md
      - files.md
      - metrics.md
      - backends.md
      - compilation.md
      - api.md
      - glossary.md
      - references.md
  - Methods:
      - certificate.md
      - native.md
      - native-ranks.md
      - native-splitting.md
      - native-penalties.md
      - exact-path-methods.md
      - tuning-methods.md
      - selection-methods.md
      - inference-methods.md
      - frailty-methods.md
      - performance.md
      - reproductions.md
      - architecture.md
